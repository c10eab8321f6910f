"""What results have: the data, the estimator, its fit, a screen of rows and tests of pairs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from robustggm._options import NoFitError, warn_unconverged
from robustggm._progress import is_silenced, stage
from robustggm._resources import one_blas_thread
from robustggm._typing import Array, Mask
from robustggm.checks._finding import Finding
from robustggm.checks._groups import Groupings
from robustggm.data._dataset import Dataset
from robustggm.data._dependence import Dependence
from robustggm.estimators._contract import Estimator
from robustggm.estimators._fit import Fit
from robustggm.inference._covariance import Covariance
from robustggm.inference._pairs import PairEstimates
from robustggm.prediction._predictor import Predictor
from robustggm.results._inspection import inspect_table
from robustggm.screening._screen import Screen
from robustggm.selection._choice import Choice
from robustggm.selection._screen_noise import TOO_NOISY, needs_checking, screen_noise
from robustggm.storage._schema import stored


@stored("Analysis", screen="known_screen", pairs="known_pairs", findings="kept_findings")
@dataclass(eq=False)
class Analysis:
    """One fit, as arrays. Its tests are run on first use, and kept."""

    data: Dataset
    estimator: Estimator
    fit: Fit
    choice: Choice | None
    dependence: Dependence
    known_screen: Screen | None = None
    known_pairs: PairEstimates | None = None
    model_choice: tuple[str, str, str] | None = None  # what fit_network chose, why, and the call
    shows_progress: bool = True

    def __post_init__(self) -> None:
        self.shows_progress &= not is_silenced()  # the results of a silent call stay silent

    @property
    def screen(self) -> Screen | None:
        """The test of each row, if the estimator has one."""
        if self.known_screen is None:
            with stage("Testing the rows", self.shows_progress), one_blas_thread():
                self.known_screen = self.estimator.screen(self.data.sample, self.fit)
        return self.known_screen

    @property
    def flagged(self) -> Mask:
        """The outliers; none without a screen."""
        return self.screen.flagged if self.screen else np.zeros(len(self.data.endog), bool)

    @property
    def pairs(self) -> PairEstimates:
        """The test of each pair."""
        if self.known_pairs is None:
            self.keep_tests(self.covariance())
        assert self.known_pairs is not None
        return self.known_pairs

    def covariance(self) -> Covariance:
        """Return the covariance behind all tests. It is made anew, being too large to keep."""
        with stage("Estimating the covariance", self.shows_progress), one_blas_thread():
            estimate = self.estimator.estimate(self.data.sample, self.fit, self.screen)
        return Covariance(estimate, self.dependence)

    def keep_tests(self, covariance: Covariance) -> None:
        """Take the tests of pairs from a covariance of this fit, unless they are known."""
        if self.known_pairs is None:
            with stage("Testing the edges", self.shows_progress), one_blas_thread():
                self.known_pairs = covariance.pairs
            if not self.known_pairs.converged:
                warn_unconverged("The fit behind the tests of edges did not converge.")

    @property
    def findings(self) -> list[Finding]:
        """What the checks find in the data."""
        kept = self.kept_findings
        return self._find(self.data.groupings()) if kept is None else [Finding(*f) for f in kept]

    @cached_property
    def kept_findings(self) -> list[Finding] | None:
        """The findings, if they rest on columns that a saved or pickled copy will lack."""
        groupings = {} if self.data.others is None else self.data.groupings()
        return self._find(groupings) if groupings else None

    def _find(self, groupings: Groupings) -> list[Finding]:
        with stage("Checking the data", self.shows_progress), one_blas_thread():
            return inspect_table(self.data, self.fit, ~self.flagged, groupings, self.dependence)

    @cached_property
    def noisy_screen(self) -> Finding | None:
        """The finding that the screen of rows is too unsteady for the standard errors, if it is."""
        sample = self.data.sample
        if self.screen is None or not needs_checking(sample, self.screen):
            return None
        try:
            with stage("Checking the outlier test", self.shows_progress), one_blas_thread():
                noise = screen_noise(
                    self.estimator, sample, self.fit, self.screen, self.pairs.fisher_se
                )
        except NoFitError:  # there are no tests to doubt
            return None
        j, k = (ends[noise > TOO_NOISY] for ends in np.triu_indices(sample.n_variables, 1))
        return Finding("screen", np.union1d(j, k), float(noise.max())) if len(j) else None

    def __getstate__(self) -> dict[str, Any]:
        state = {"kept_findings": self.kept_findings, **vars(self)}
        state.pop("predictor", None)
        return state

    @cached_property
    def predictor(self) -> Predictor:
        """What the fit says about any rows."""
        return Predictor(self.estimator, self.fit, self.data.sample, self.screen)

    def cells(self, rows: Any = slice(None)) -> tuple[Array, Array]:
        """Return each fitted cell's standardized residual and its expected value."""
        cells = self.predictor.fitted_cells(rows)
        return cells.z, self.predictor.typical_values(cells)

    def ranked_edges(self) -> tuple[Array, Array, Array]:
        """Return both ends and the partial correlation of each edge, strongest first."""
        values = self.fit.network.edge_partial_corr
        order = np.argsort(-np.abs(values), kind="stable")
        j, k = np.divmod(self.fit.network.edges[order], self.fit.n_variables)
        return j, k, values[order]


def analysis_of(results: Any) -> Analysis:
    """Return what lies behind some results. It is the one way in from outside them."""
    return results._analysis
