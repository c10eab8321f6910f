"""The plain values that a summary is made from."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from robustggm.report._survey import SurveyFacts


class Chosen(NamedTuple):
    """How the penalty was chosen, and at which end of its grid, if any."""

    criterion: str
    description: str
    end: str | None
    failures: list[str]

    @property
    def includes_lam(self) -> bool:
        """Whether the penalty was searched for; if not, only h was."""
        return not self.description.startswith("the user")

    @property
    def includes_h(self) -> bool:
        """Whether cross-validation chose the number of rows kept."""
        return self.description.endswith(("h by CV", "with h"))


class Tests(NamedTuple):
    """How the pairs were tested, and what came of it."""

    lam: float  # 0 for the unpenalized inverse
    nobs: int
    n_significant: int
    strained: bool
    design_effect: float  # by which dependent rows divide the effective sample size
    lost_inverse: bool  # whether that left too few rows for the unpenalized inverse


@dataclass(frozen=True, eq=False, kw_only=True)
class FitFacts:
    """One fit. Most fields are named as in the results; what does not apply is None."""

    method: str  # the estimator's name
    structure: str  # "lasso", "concave" or "given"
    of_method: dict[str, Any]  # what applies to this method alone
    model_choice: tuple[str, str, str] | None  # what fit_network chose, why, and the call
    names: list[Any]
    n_variables: int
    nobs: int
    h: int
    trimmed_h: int | None  # the rows that this fit, or the first fit behind it, trimmed to
    missing: str
    n_dropped: int
    survey: SurveyFacts | None
    n_missing: int
    covariates: list[Any]  # the columns of the design
    terms: list[Any]  # of the formula, or the columns of exog
    covariate_columns: list[Any]  # of the user's table, which those terms read
    covariate_df: int  # degrees of freedom of the covariates, if they are many
    skipped: list[Any]
    standardize: bool
    cov_type: str
    n_units: int | None
    maxlags: int | None
    lam: Any
    penalize_diagonal: bool
    chosen: Chosen | None
    n_edges: int
    emptying_lam: float | None
    llf: float
    aic: float
    bic: float
    converged: bool
    trace: Any
    tol: float
    stationarity: Any
    chooses_rows: bool
    bounds: pd.DataFrame | None
    edges: pd.DataFrame  # those to show, or the strongest pairs if there are none
    n_reported: int  # edges, and significant pairs that are none
    tests: Tests | Exception | str | None  # or why there are none: an error, or "slow"
    outliers: pd.DataFrame | None  # distance, pvalue, left_out and reason, the most extreme first
    obstacle: str | None  # to the test of rows
    is_steadiness_unchecked: bool  # whether the table is too wide to repeat that test on halves
    cells: pd.DataFrame | None  # the worst set aside: row, column, value, expected and z
    n_cells: int  # in the rows kept
    findings: list[str]
    remarks: list[str]  # of the data checks, on what is no fault

    @property
    def design(self) -> SurveyFacts | None:
        """The survey's design, if the standard errors follow one."""
        return self.survey if self.survey and self.survey.has_design else None

    @property
    def n_pairs(self) -> int:
        """The number of possible edges."""
        return self.n_variables * (self.n_variables - 1) // 2
