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
        print(f"robustggm: compiling the solver; {outlook}.", file=sys.stderr)


def compile_kernels() -> None:
    """Load every kernel from the cache, or compile it."""
    for load in _loaders:
        load()


def inline(function: Function) -> Function:
    """Mark a small function that only kernels call."""
    return njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def callee(function: Function) -> Function:
    """Return a kernel in the form in which other kernels can call it."""
    return njit(no_cpython_wrapper=True, **_OPTIONS)(inspect.unwrap(function))


def kernel(*signatures: tuple[Any, ...]) -> Callable[[Function], Function]:
    """Mark a compiled function that Python calls with the given argument types."""

    def decorate(function: Function) -> Function:
        @functools.cache
        def load() -> Any:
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
                for signature in signatures:
                    dispatcher.compile(signature)
                dispatcher.disable_compile()
            return dispatcher

        @functools.wraps(function)
        def call(*args: Any) -> Any:
            return load()(*args)

        _loaders.append(load)
        return call

    return decorate
