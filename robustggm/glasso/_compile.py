"""Compiling the kernels: each on its first use, cached on disk."""

import functools
import hashlib
import inspect
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba import njit, types
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.registry import CPUDispatcher

Function = Callable[..., Any]

# Infinite penalties are legal, so the "ninf" and "nnan" licences are withheld.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
    "_nrt": False,  # kernels allocate nothing, so they need no reference counts
}
_loaders: list[Callable[[], Any]] = []
_lock = threading.RLock()

FLOATS = (types.float32, types.float64)
MATRIX = types.Array(types.float64, 2, "C", readonly=True)
VECTOR = types.Array(types.float64, 1, "C", readonly=True)


@functools.cache
def _fingerprint() -> str:
    """Return a digest of every source file that compiled code can come from.

    numba itself looks only at the file in which a kernel is defined, not at what it calls.
    """
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    compiled = (text for text in sources if b"numba" in text or b"glasso._compile" in text)
    return hashlib.sha256(b"".join(compiled)).hexdigest()


class _Cache(FunctionCache):
    """numba's cache, in which anything stale, damaged or unwritable is a miss."""

    def __init__(self, function: Function) -> None:
        super().__init__(function)
        stem = self._impl.filename_base
        own = f"{stem}.{_fingerprint()[:16]}"
        self._cache_file = IndexDataCacheFile(self._cache_path, own, _fingerprint())
        with suppress(OSError):
            for file in Path(self._cache_path).glob(f"{stem}.*"):
                if not file.name.startswith(own):
                    file.unlink()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # damage can surface from pickle, numba or LLVM
            found = None
            with suppress(OSError):
                self.flush()
        if found is None:
            _announce()
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


_announced: list[bool] = []


def _announce(outlook: str = "later runs reuse it") -> None:
    if not _announced and sys.stderr is not None:
        _announced.append(True)
        print(f"robustggm: compiling what this kind of fit needs; {outlook}.", file=sys.stderr)


def compile_kernels() -> None:
    """Load every kernel from the cache, or compile it."""
    for load in _loaders:
        load()


class _Helper(CPUDispatcher):
    """A function that kernels call. numba would compile it anew for each constant passed to it."""

    def get_call_template(self, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


def _helper(function: Function, **options: Any) -> Function:
    dispatcher = njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function)
    if isinstance(dispatcher, CPUDispatcher):  # it is not, if compiling is switched off
        dispatcher.__class__ = _Helper
    return dispatcher


def inline(function: Function) -> Function:
    """Mark a small function that only kernels call."""
    return _helper(function, forceinline=True)


def callee(function: Function) -> Function:
    """Return a kernel in the form in which other kernels can call it."""
    return _helper(inspect.unwrap(function))


def kernel(*signatures: tuple[Any, ...]) -> Callable[[Function], Function]:
    """Mark a compiled function that Python calls with the given argument types.

    Two signatures are those of `FLOATS`. Each is compiled only once it is needed.
    """
    telling = [i for i, kinds in enumerate(zip(*signatures)) if len(set(kinds)) > 1][:1]

    def decorate(function: Function) -> Function:
        @functools.cache
        def load(variant: int) -> Any:
            if numba.config.DISABLE_JIT:
                raise RuntimeError(
                    "robustggm's solver exists only as compiled code. Unset NUMBA_DISABLE_JIT."
                )
            with _lock:
                dispatcher = njit(**_OPTIONS)(function)
                try:
                    vars(dispatcher)["_cache"] = _Cache(function)  # what cache=True does
                except (RuntimeError, OSError):  # no folder for it is writable
                    _announce("to keep it, set NUMBA_CACHE_DIR to a writable folder")
                dispatcher.compile(signatures[variant])
                dispatcher.disable_compile()
            return dispatcher

        @functools.wraps(function)
        def call(*args: Any) -> Any:
            is_double = telling and args[telling[0]].itemsize == 8
            return load(1 if is_double else 0)(*args)

        _loaders.extend(functools.partial(load, variant) for variant in range(len(signatures)))
        return call

    return decorate
