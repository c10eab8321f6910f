"""The plain values that a summary is made from."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd


class Chosen(NamedTuple):
    """How the penalty was chosen, and at which end of its grid, if any."""

    criterion: str
    description: str
    end: str | None
    failures: list[str]


class Tests(NamedTuple):
    """How the pairs were tested, and what came of it."""

    lam: float  # 0 for the unpenalized inverse
    nobs: int
    n_significant: int
    strained: bool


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
    n_dropped: int
    n_missing: int
    covariates: list[Any]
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
    edges: pd.DataFrame  # those to show
    n_reported: int  # edges, and significant pairs that are none
    tests: Tests | Exception | str | None  # or why there are none: an error, or "slow"
    outliers: pd.DataFrame | None  # distance, pvalue, left_out and reason, the most extreme first
    obstacle: str | None  # to the test of rows
    cells: pd.DataFrame | None  # the worst set aside: row, column, value, expected and z
    n_cells: int  # in the rows kept
    findings: list[str]

    @property
    def n_pairs(self) -> int:
        """The number of possible edges."""
        return self.n_variables * (self.n_variables - 1) // 2
