"""Planning a sample size: draw tables like the user's, and repeat the whole analysis on each."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from robustggm._options import NoFitError
from robustggm._parallel import Workers
from robustggm._typing import Array, Seed
from robustggm.data._dependence import Dependence
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator, Fitter
from robustggm.estimators._fit import Fit
from robustggm.estimators._refit import Refit, RefitFitter
from robustggm.glasso._linalg import partial_correlations
from robustggm.inference._covariance import Covariance
from robustggm.inference._pairs import adjust
from robustggm.prediction._predictor import Predictor
from robustggm.screening._screen import LEVEL
from robustggm.selection._choice import Choice
from robustggm.selection._path import Tally
from robustggm.selection._search import Search

MEASURES = ("sensitivity", "false_share", "power", "correlation")
ALPHA = 0.05  # the false discovery rate at which power is measured
LEAST_ROWS = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """A true network, and how the user's rows were sampled and analysed.

    Attributes
    ----------
    truth : ndarray of shape (p, p)
        A precision matrix with a unit diagonal.
    design_effect : float
        The number of the user's rows that tell as much as one independent row.
    cov_type : str
        One for independent rows.
    """

    predictor: Predictor
    truth: Array
    design_effect: float
    estimator: Estimator
    choice: Choice | None
    cov_type: str

    def draw(self, nobs: int, random: np.random.Generator) -> Sample:
        """Draw as many good, independent rows as `nobs` of the user's rows would be worth.

        Each takes its covariates and its missing cells from one of the user's inliers.
        """
        predictor = self.predictor
        fitted = predictor.transform.counted
        good_share = min(predictor.inliers.mean() / (1 - LEVEL), 1.0)
        count = round(nobs * good_share / self.design_effect)
        if count < LEAST_ROWS:
            raise NoFitError(f"{nobs} rows are worth only {count} good, independent ones.")
        rows = predictor.draw_inliers(count, random)
        values = predictor.draw(fitted.design[rows], random, np.linalg.inv(self.truth))
        is_missing = np.isnan(fitted.endog[rows])
        values[is_missing] = np.nan
        return Sample(values, fitted.design[rows], fitted.names, bool(is_missing.any()))

    def analyse(self, sample: Sample, random: np.random.Generator) -> tuple[Fit, Covariance]:
        """Find the outliers, choose the graph and test the pairs, as the user's fit did."""
        estimator, fit = self.estimator, self.predictor.transform.fit
        if isinstance(estimator, Refit):
            return self._refined(estimator, sample)
        if self.choice is None:
            fit = estimator.bind(sample, resampled=True).fit(fit.network.lam)
        else:
            fit = estimator.after_search(sample, partial(self._search, sample, random))
        estimate = estimator.estimate(sample, fit, estimator.screen(sample, fit))
        return fit, Covariance(estimate, Dependence(self.cov_type))

    def _search(
        self, sample: Sample, random: np.random.Generator, estimator: Estimator
    ) -> tuple[Fitter, float]:
        assert self.choice is not None
        lams, *tuning = self.choice.tuning or (None,)
        serial, independent = Workers(1, False), Dependence(self.cov_type)
        search = Search(self.choice.criterion, lams, random, serial, independent, *tuning)
        _, fitter, choice = search.run(sample, {sample.nobs: estimator})
        return fitter, choice.lam

    def _refined(self, estimator: Refit, sample: Sample) -> tuple[Fit, Covariance]:
        """Choose the graph anew. The first fit only finds outliers, at the rate 1 / sqrt(n)."""
        first = estimator.first
        lam = estimator.first_lam * np.sqrt(self.predictor.transform.sample.nobs / sample.nobs)
        fit = first.bind(sample, resampled=True).fit(lam)
        screen = first.screen(sample, fit)
        estimate = first.estimate(sample, fit, screen)
        covariance = Covariance(estimate, Dependence(self.cov_type))
        refit = replace(estimator, graph=None, efficiency=covariance.efficiency, tol=first.tol)
        return RefitFitter(refit, sample, fit, screen, estimate).fit(), covariance


def recovery(truth: Array, found: Array, is_significant: Array) -> Array:
    """Return the `MEASURES`, from the true and the fitted partial correlation of each pair."""
    is_edge, is_found = truth != 0, found != 0
    varies = np.ptp(truth) > 0 and np.ptp(found) > 0
    return np.array(
        [
            is_found[is_edge].mean(),
            np.mean(~is_edge[is_found]) if is_found.any() else 0.0,
            is_significant[is_edge].mean(),
            np.corrcoef(truth, found)[0, 1] if varies else 0.0,
        ]
    )


def _replicate(study: Study, nobs: int, seed: int) -> tuple[Array, Tally]:
    random = np.random.default_rng([seed, nobs])
    tally = Tally()
    try:
        fit, covariance = study.analyse(study.draw(nobs, random), random)
        is_significant = adjust(covariance.pairs.pvalues, ALPHA, "fdr_bh")[0]
    except ValueError as error:  # also too few rows for a search
        tally.admit(NoFitError(str(error)))
        return np.full(len(MEASURES), np.nan), tally
    tally.admit(fit)
    pairs = np.triu_indices(fit.n_variables, 1)
    found = partial_correlations(fit.network.precision)[pairs]
    return recovery(-study.truth[pairs], found, is_significant), tally


def simulate_studies(
    study: Study, sizes: Array, n_sim: int, rng: Seed, workers: Workers
) -> tuple[Array, Tally]:
    """Return the measures by size, simulation and measure; NaN where there was no fit."""
    seeds = np.random.default_rng(rng).integers(2**63, size=n_sim)
    # The sizes take turns, so that the progress bar moves evenly.
    tasks = [(study, int(nobs), int(seed)) for seed in seeds for nobs in sizes]
    outcomes = workers.map(_replicate, tasks, "Planning the sample size")
    tally = Tally()
    for _, own in outcomes:
        tally.add(own)
    if len(tally.failures) == tally.n_fits:
        raise tally.give_up("The plan")
    measures = np.array([values for values, _ in outcomes]).reshape(n_sim, len(sizes), -1)
    return measures.swapaxes(0, 1).copy(), tally
