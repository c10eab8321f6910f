"""Solvers by name."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from robustggm._options import check_choice
from robustggm._parallel import CARRIED
from robustggm.solvers._problem import Iterate, Problem, Solution, Stopping

Solver: TypeAlias = Callable[[Problem, Iterate, Stopping], Solution]

_SOLVERS: dict[str, Solver] = {}


def _adopt(solvers: dict[str, Solver]) -> None:
    _SOLVERS.update(solvers)


CARRIED.append(lambda: partial(_adopt, dict(_SOLVERS)))


def available() -> list[str]:
    """List the registered solvers.

    Returns
    -------
    list of str
        The accepted values of ``method``.
    """
    return list(_SOLVERS)


def get(name: str) -> Solver:
    """Look up a solver.

    Parameters
    ----------
    name : str
        One of `available`.

    Returns
    -------
    callable
        ``solver(problem, start, stop) -> Solution``.
    """
    return _SOLVERS[check_choice("method", name, _SOLVERS)]


def register(name: str, *, replace: bool = False) -> Callable[[Solver], Solver]:
    """Return a decorator that adds a solver.

    Parameters
    ----------
    name : str
        What users will pass as ``method``.
    replace : bool
        Allow the name of a solver that is already registered.

    Returns
    -------
    callable
        Takes ``solver(problem, start, stop) -> Solution`` and returns it unchanged.
    """
    given: Any = name
    if not isinstance(given, str):
        raise ValueError("register takes the solver's name: write @register('name').")

    def add(solver: Solver) -> Solver:
        if name in _SOLVERS and not replace:
            raise ValueError(
                f"A solver named {name!r} exists. Choose another name, or use replace=True."
            )
        _SOLVERS[name] = solver
        return solver

    return add
