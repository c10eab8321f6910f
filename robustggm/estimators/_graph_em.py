"""The maximum likelihood fit of a given graph to an `Estimate`, by EM if values are missing."""

from typing import NamedTuple

from robustggm._alternation import alternate
from robustggm._progress import stage
from robustggm._typing import Array, Mask
from robustggm.estimators._fit import Convergence
from robustggm.glasso._linalg import Precision
from robustggm.glasso._optimality import kkt_residual, objective
from robustggm.inference._estimate import Estimate
from robustggm.moments._squarem import Squarem
from robustggm.structure._graph import fit_on_graph, graph_penalty

_MAXITER = 300  # turns, of which all but the first few have three steps of EM
_ROUGHEST = 2e-3  # the tolerance of the first M-step
_M_STEP_SHARE = 0.05  # of the last residual: the tolerance of the next M-step
# The E-step restores variance that was lost with outliers, so it has no exact likelihood to judge
# a leap by. Even a good leap raises the residual for a step or two, and this allows for that.
_RISE = 10.0


class GraphFit(NamedTuple):
    """A mean and a precision matrix, the moments that they lead to, and the KKT residual."""

    coef: Array
    precision: Precision
    next_coef: Array
    covariance: Array
    residual: float


@stage("Fitting the graph")
def fit_graph_to(
    estimate: Estimate, graph: Mask, tol: float, warm: Precision | None
) -> tuple[GraphFit, Convergence]:
    """Stop when the matrix is the fit of the graph to the moments that it expects itself."""
    penalty = graph_penalty(graph)
    missing = estimate.missing

    def expect(coef: Array, precision: Precision) -> GraphFit:
        next_coef, covariance = coef, estimate.covariance
        if missing:
            next_coef, covariance, _ = missing.expect(precision.matrix, coef)
        residual = kkt_residual(covariance, penalty, precision)
        return GraphFit(coef, precision, next_coef, covariance, residual)

    def step(point: GraphFit) -> GraphFit:
        own_tol = min(max(_M_STEP_SHARE * point.residual, 0.5 * tol), _ROUGHEST)
        precision = fit_on_graph(point.covariance, graph, own_tol, point.precision)
        return expect(point.next_coef, precision)

    def is_settled(point: GraphFit) -> bool:
        return point.residual <= tol or not missing

    def value(point: GraphFit) -> float:
        return objective(point.covariance, penalty, point.precision)

    first_tol = _ROUGHEST if missing else 0.5 * tol
    point = expect(estimate.coef, fit_on_graph(estimate.covariance, graph, first_tol, warm))
    trace = [value(point)]
    if not is_settled(point):
        em: Squarem[GraphFit] = Squarem(
            step,
            lambda _, coef, precision: expect(coef, precision),
            is_settled,
            lambda after, before: after.residual <= _RISE * before.residual,
        )
        point, later = alternate(point, em.turn, lambda same: same, is_settled, _MAXITER, value)
        trace += later
    return point, Convergence.of(trace, point.residual, tol)
