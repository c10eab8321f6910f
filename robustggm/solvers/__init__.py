"""The solvers of the trimmed problem, and the contract for adding one.

A solver is a function ``solver(problem, start, stop) -> Solution``.
"""

from robustggm.solvers import _alternating, _partial  # noqa: F401  (they register themselves)
from robustggm.solvers._problem import Iterate, Problem, Scatter, Solution, Stopping
from robustggm.solvers._registry import available, get, register

__all__ = ["Iterate", "Problem", "Scatter", "Solution", "Stopping", "available", "get", "register"]
