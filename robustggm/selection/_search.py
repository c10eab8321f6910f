"""The options of a search for the penalty, and the choice among criteria."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from robustggm._options import check_between, check_choice, check_count
from robustggm._parallel import Workers
from robustggm._typing import Array, Seed
from robustggm.data._dependence import Dependence
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator, Fitter
from robustggm.selection._choice import Choice
from robustggm.selection._cv import CrossValidation
from robustggm.selection._ebic import choose_by_ebic
from robustggm.selection._stars import choose_by_stars
from robustggm.selection._theory import choose_by_theory

CRITERIA = ("cv", "ebic", "stars", "theory")


@dataclass(frozen=True, eq=False)
class Search:
    """The options for choosing a penalty, which the models' `select` method documents."""

    criterion: str
    lams: Array | None
    rng: Seed
    workers: Workers
    dependence: Dependence
    n_folds: int = 5
    gamma: float = 0.5
    n_subsamples: int = 20
    threshold: float = 0.05

    def __post_init__(self) -> None:
        check_choice("criterion", self.criterion, CRITERIA)
        check_count("n_folds", self.n_folds, 2)
        check_between("gamma", self.gamma, closed=True)
        check_count("n_subsamples", self.n_subsamples, 2)
        check_between("threshold", self.threshold, 0, 0.5)

    def run(
        self, sample: Sample, candidates: Mapping[int, Estimator]
    ) -> tuple[Estimator, Fitter, Choice]:
        """Choose the penalty, and choose h by cross-validation if there are several candidates.

        `candidates` maps each h to its estimator. The chosen estimator's fitter for the whole
        sample is returned too, so that the final fit can reuse its work.
        """
        estimator, fitter, choice = self._run(sample, candidates)
        tuning = self.lams, self.n_folds, self.gamma, self.n_subsamples, self.threshold
        return estimator, fitter, replace(choice, tuning=tuning)

    def _run(
        self, sample: Sample, candidates: Mapping[int, Estimator]
    ) -> tuple[Estimator, Fitter, Choice]:
        if len(candidates) == 1:
            (estimator,) = candidates.values()
            folds = self._folds(sample) if self.criterion == "cv" else None
            fitter = estimator.bind(sample)
            choice = (
                folds.choose_lam(estimator, fitter)
                if folds
                else self._choose_lam(sample, estimator, fitter)
            )
            return estimator, fitter, choice
        choice = self._folds(sample).choose_lam_and_h(candidates)
        estimator = candidates[choice.table["h"].iloc[choice.row]]
        fitter = estimator.bind(sample)
        if self.criterion == "cv":
            return estimator, fitter, replace(choice, description=f"{choice.description}, with h")
        of_lam = self._choose_lam(sample, estimator, fitter)
        of_lam.tally.add(choice.tally)
        return estimator, fitter, replace(of_lam, description=f"{of_lam.description}; h by CV")

    def _folds(self, sample: Sample) -> CrossValidation:
        return CrossValidation.split(
            sample, self.n_folds, self.rng, self.lams, self.workers, self.dependence
        )

    def _choose_lam(self, sample: Sample, estimator: Estimator, fitter: Fitter) -> Choice:
        if self.criterion == "theory":
            return choose_by_theory(fitter)
        if self.criterion == "ebic":
            return choose_by_ebic(estimator, fitter, sample, self.lams, self.gamma)
        tuning = self.n_subsamples, self.threshold, self.rng, self.workers, self.dependence
        return choose_by_stars(estimator, fitter, sample, self.lams, *tuning)


def fixed_penalty(
    lam: float | Array, rng: Seed, workers: Workers, dependence: Dependence
) -> Search:
    """Return a search with a single penalty, so that cross-validation chooses only h."""
    if isinstance(lam, np.ndarray):
        raise ValueError(
            "h cannot be chosen by cross-validation when lam is a matrix. Give a single h, or "
            "give lam as a number."
        )
    return Search("cv", np.array([lam]), rng, workers, dependence)
