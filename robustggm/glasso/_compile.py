"""Compiling the kernels: all at once, on first use, cached on disk."""

import functools
import sys
import threading
from collections.abc import Callable
from typing import Any

from numba import njit, types
from numba.core import event

Function = Callable[..., Any]

# Infinite penalties are legal, so the "ninf" and "nnan" licences are withheld.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
    "_nrt": False,  # kernels allocate nothing, so they need no reference counts
}
_pending: list[tuple[Any, tuple[tuple[Any, ...], ...]]] = []
_lock = threading.Lock()

FLOATS = (types.float32, types.float64)
MATRIX = types.Array(types.float64, 2, "C", readonly=True)
VECTOR = types.Array(types.float64, 1, "C", readonly=True)


class _Notice(event.Listener):
    """Says once that compilation has begun; a cache hit sends no event."""

    said = False
    outlook = "later runs reuse it"

    def on_start(self, _: event.Event) -> None:
        if not self.said:
            self.said = True
            print(f"robustggm: compiling the solver; {self.outlook}.", file=sys.stderr)

    def on_end(self, _: event.Event) -> None:
        pass


def compile_kernels() -> None:
    """Load every kernel from the cache, or compile it."""
    with _lock, event.install_listener("numba:compile", _Notice()):
        while _pending:
            dispatcher, signatures = _pending[-1]
            for signature in signatures:
                dispatcher.compile(signature)
            dispatcher.disable_compile()
            _pending.pop()


def inline(function: Function) -> Function:
    """Mark a function that only kernels call."""
    return njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def kernel(*signatures: tuple[Any, ...]) -> Callable[[Function], Function]:
    """Mark a compiled function that Python calls with the given argument types."""

    def decorate(function: Function) -> Function:
        try:
            dispatcher = njit(cache=True, **_OPTIONS)(function)
        except RuntimeError:  # neither the package nor the user's cache is writable
            dispatcher = njit(**_OPTIONS)(function)
            _Notice.outlook = "to keep it, set NUMBA_CACHE_DIR to a writable folder"
        _pending.append((dispatcher, signatures))

        @functools.wraps(function)
        def call(*args: Any) -> Any:
            if _pending:
                compile_kernels()
            return dispatcher(*args)

        return call

    return decorate
