"""The trimmed estimator: its options, and the rows that it sets aside before any fit."""

from dataclasses import dataclass, replace

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.data._survey import is_weighted, relative_weights, unweighted
from robustggm.estimators._contract import Estimator, Fitter
from robustggm.estimators._fit import Fit, RowWeights
from robustggm.estimators._observed import ObservedFitter, anchor_with_missing
from robustggm.estimators._trimmed_fitter import TrimmedFitter
from robustggm.moments import _complete as moments
from robustggm.moments._incomplete import observed_moments
from robustggm.screening._leverage import bad_leverage
from robustggm.screening._point_masses import find_point_masses, tight_clusters
from robustggm.screening._population import readmit_rows
from robustggm.screening._screen import Reason, Screen
from robustggm.solvers._starts import FEW_VARIABLES, Anchor
from robustggm.storage._schema import stored

_ALWAYS_SEARCH = 300  # rows, up to which a replicate differs too much to skip any start
_SAME_ROWS = 0.02  # the share of the rows in which two fits may differ and count as one
_MODERATE = 0.3  # of the largest penalty: quick to fit, and small enough to show the outliers
_LEAST_LEFT = 10  # rows that must remain for a point mass to be set aside


@stored("Trimming")
@dataclass(frozen=True, eq=False, kw_only=True)
class Trimming(Estimator):
    """The Trimmed Graphical Lasso.

    Other samples, such as folds, keep the same share h / nobs.
    """

    name = "trimmed"
    has_bounds = True
    h: int
    nobs: int
    method: str = "alternating"
    radius: float | None = None
    searches: bool = True  # for further starts; only replicates ever do without

    @property
    def share(self) -> float:
        """The share of held-out rows that cross-validation scores."""
        return self.h / self.nobs

    @property
    def chooses_rows(self) -> bool:
        """Whether any rows are trimmed."""
        return self.h < self.nobs

    def screen(self, sample: Sample, fit: Fit) -> Screen | None:
        """Test every row, first against the kept ones. A survey's outliers get a second look."""
        if not is_weighted(sample):
            return fit.screen_rows(sample)
        rows = unweighted(sample)
        screen = self.bind(rows).fit(fit.network.lam).screen_rows(rows)
        return readmit_rows(sample, screen, fit.moments.coef)

    def for_replicates(self, sample: Sample, fit: Fit) -> "Trimming":
        """Spare a large sample's replicates the further starts, if the first one finds its rows.

        Each replicate still starts from its own rows alone, so none is drawn towards this fit.
        """
        if (
            sample.nobs <= _ALWAYS_SEARCH
            or sample.n_variables > FEW_VARIABLES
            or not self.chooses_rows
        ):
            return self
        hasty = replace(self, searches=False)
        moved = np.count_nonzero(hasty.bind(sample).fit(fit.network.lam).rows.kept != fit.rows.kept)
        return hasty if moved <= _SAME_ROWS * sample.nobs else self

    def rows_kept(self, n: int) -> int:
        """Return h for a sample of n rows."""
        return max(self.h * n // self.nobs, n // 2 + 1)

    def bind(self, sample: Sample, resampled: bool = False) -> Fitter:
        """Set aside any point masses, and find the start and the scale."""
        h = self.rows_kept(sample.nobs)
        if h == sample.nobs:
            return self._bind(sample, h, resampled)
        reasons = find_point_masses(sample.endog)
        if sample.has_missing:  # the start for complete rows allows for leverage itself
            reasons[bad_leverage(sample) & (reasons == 0)] = Reason.LEVERAGE
        if not reasons.any():
            fitter = self._bind(sample, h, resampled)
            reasons[_clusters_of_residuals(sample, fitter.anchor.coef)] = Reason.CLUSTER
            if not reasons.any():
                return fitter
        left = sample.nobs - int(np.count_nonzero(reasons))
        if left < _LEAST_LEFT:
            return self._bind(sample, h, resampled)
        h = h if h <= left else self.rows_kept(left)
        return _OnOtherRows(
            self._bind(sample.take(reasons == 0), h, resampled), sample, Screen.of(reasons)
        )

    def _bind(self, sample: Sample, h: int, resampled: bool) -> "TrimmedFitter | ObservedFitter":
        if is_weighted(sample):
            return self._bind_weighted(sample, h, resampled)
        if not sample.has_missing:
            return TrimmedFitter(
                self, self.method, self.radius, sample, h, resampled, self.searches
            )
        if self.method != "alternating" or self.radius or not self.starts_robustly:
            raise ValueError(
                "Rows with missing cells are fitted by EM, which takes no method, radius or "
                "start. Leave those out, or use missing='drop'."
            )
        return ObservedFitter(self, sample, anchor_with_missing(sample, h))

    def _bind_weighted(self, sample: Sample, h: int, resampled: bool) -> ObservedFitter:
        """Start the weighted fit from h inliers of a fit without the weights.

        An outlier with a large weight would otherwise draw the fit towards itself, and hide. The
        rows are then chosen anew, since trimming by the sample's shape would bias the population's.
        """
        if self.radius:
            raise ValueError("radius cannot be used with sampling_weights. Leave it out.")
        kept, coef = np.ones(sample.nobs, bool), None
        if h < sample.nobs:
            fitter = self._bind(unweighted(sample), h, resampled)
            first = fitter.fit(_MODERATE * fitter.lam_max)
            is_outlier = first.screen_rows(fitter.sample).flagged
            kept = moments.smallest(np.where(is_outlier, np.inf, first.distances_of(sample)), h)
            coef = first.moments.coef
        weights = relative_weights(sample, kept)
        return ObservedFitter(self, sample, Anchor(kept, *observed_moments(sample, weights, coef)))


@stored("Plain")
class Plain(Trimming):
    """The graphical lasso: h = nobs, and no row is doubted."""

    name = "plain"
    has_bounds = False

    def screen(self, sample: Sample, fit: Fit) -> None:
        """Test no rows."""


def _clusters_of_residuals(sample: Sample, coef: Array) -> Mask:
    """Mark tight clusters that covariates hid. Many covariates would make them by overfitting."""
    if not sample.has_covariates or 10 * sample.design.shape[1] >= sample.nobs:
        return np.zeros(sample.nobs, bool)
    # Rows that a covariate fits exactly all have the residual 0, whatever they are.
    free = moments.leverages(sample.design, np.ones(sample.nobs))[0] < 1 - 1e-6
    marked = np.zeros(sample.nobs, bool)
    marked[free] = tight_clusters(moments.residuals(sample, coef, 1.0, free))
    return marked


class _OnOtherRows(Fitter):
    """A fitter of the rows that are not excluded, reporting on all rows."""

    def __init__(self, inner: Fitter, sample: Sample, excluded: Screen) -> None:
        self.inner = inner
        self.sample = sample
        self.excluded = excluded

    @property
    def lam_max(self) -> float:
        return self.inner.lam_max

    @property
    def eligible(self) -> Mask:
        return ~self.excluded.flagged

    def fit(self, lam: float | Array, previous: Fit | None = None) -> Fit:
        if previous is not None:
            previous = replace(previous, rows=RowWeights.keeping(previous.rows.kept[self.eligible]))
        fit = self.inner.fit(lam, previous)
        kept = np.zeros(self.sample.nobs, bool)
        kept[self.eligible] = fit.rows.kept
        distances = fit.distances_of(self.sample)
        return replace(fit, rows=RowWeights.keeping(kept, distances, self.excluded))
