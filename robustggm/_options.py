"""Checks of options, and the package's errors and warnings.

A failed check names the argument, the value that it received, and the values that it accepts.
"""

import functools
import importlib
import inspect
import math
import numbers
import os
import re
import sys
import warnings
from collections.abc import Callable, Collection, Iterable
from types import FrameType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

Function = TypeVar("Function", bound=Callable[..., Any])
_PACKAGE = os.path.dirname(__file__) + os.sep


class NoFitError(ValueError):
    """The estimate does not exist for these rows and options.

    Cross-validation, StARS and the bootstrap count such failures and go on.
    """


def listing(labels: Iterable[Any], most: int = 5) -> str:
    """Return the first few labels, quoted, and how many more there are."""
    items = [label.item() if isinstance(label, np.generic) else label for label in labels]
    shown = ", ".join(map(repr, items[:most]))
    return shown + (f" and {len(items) - most} more" if len(items) > most else "")


def is_number(value: Any) -> bool:
    """Tell whether `value` is a real number, not counting booleans."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        accepted = ", ".join(map(repr, choices))
        raise ValueError(f"{name}={value!r} is not accepted; use one of {accepted}.")
    return value


def check_flag(name: str, value: Any) -> bool:
    """Return `value` if it is a boolean."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name}={value!r} is not accepted; use True or False.")
    return bool(value)


def check_between(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, closed: bool = False
) -> float:
    """Return `value` as a float if low < value < high. With `closed`, it may equal `low`."""
    if not is_number(value) or not (low < value < high or (closed and value == low)):
        accepted = f"{'>=' if closed else '>'} {low:g}"
        accepted += f" and < {high:g}" if high < math.inf else ""
        raise ValueError(f"{name}={value!r} is not accepted; use a finite number {accepted}.")
    return float(value)


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return `value` if it is a whole number of at least `least`."""
    if not is_number(value) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name}={value!r} is not accepted; use an integer >= {least}.")
    return int(value)


def check_alpha(alpha: Any) -> float:
    """Return `alpha` if it is a significance level, and not a confidence level."""
    if is_number(alpha) and alpha > 0.5:
        raise ValueError(
            f"alpha={alpha!r} is not accepted: alpha is the significance level, in "
            "(0, 0.5]. For 95% intervals use alpha=0.05."
        )
    return check_between("alpha", alpha, 0, 1)


def check_seed(rng: Any) -> Any:
    """Return `rng` if numpy accepts it as a seed or a generator."""
    try:
        np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng={rng!r} is not accepted; use an integer >= 0 or a numpy Generator."
        ) from None
    return rng


def optional_module(name: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"This needs {name.partition('.')[0]}, which is not installed. Install it, "
            f"or install robustggm with its '{extra}' extra."
        ) from error


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the user's line, and not at one in this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_unconverged(detail: str) -> None:
    """Issue a `ConvergenceWarning` that gives `detail` and then the remedies."""
    remedy = "Allow more iterations with maxiter, or ease the problem with a larger tol or lam."
    warn(f"{detail} {remedy}", ConvergenceWarning)


class _NoWeightsError(TypeError, ValueError):
    """An argument that does not exist, and a request that is refused."""


def refuses_weights(function: Function) -> Function:
    """Answer other packages' names for survey weights by pointing to `sampling_weights`."""
    accepted = inspect.signature(function).parameters

    @functools.wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        for name in kwargs:
            if name not in accepted and re.fullmatch(r"(\w+_|[pfa])?weights?", name):
                raise _NoWeightsError(
                    f"{name}= is not accepted here. Give survey weights to the model as "
                    "sampling_weights=, as in TrimmedGGM(data, sampling_weights='weight'). For "
                    "weights that count identical rows, repeat the rows instead."
                )
        return function(*args, **kwargs)

    return cast(Function, checked)
