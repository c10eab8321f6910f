"""The verdict on each row, and what screening rows does to the covariance of the rest."""

import enum
from dataclasses import dataclass, replace

from scipy.special import chdtr, chdtri

from robustggm._typing import Array, Mask
from robustggm.storage._schema import stored

LEVEL = 0.005


class Reason(enum.IntEnum):
    """Why a row is an outlier. The numbers are part of the file format."""

    NONE = 0
    FAR = 1
    COPIES = 2
    CLUSTER = 3
    CONSTANT = 4
    PATTERN = 5
    SHIFTED = 6
    LEVERAGE = 7


@stored("Screen")
@dataclass(frozen=True, eq=False)
class Screen:
    """The test of each row.

    Attributes
    ----------
    pvalues : ndarray
        0 for a row that was set aside by a rule, and 1 for a row that cannot be tested.
    reasons : ndarray of `Reason`
    slope : float
        Rows near the cutoff follow the estimate in and out. That divides its error by this.
    obstacle : str or None
        Why distances could not be tested: "few rows", "no bulk" or "rare column".
    """

    pvalues: Array
    reasons: Array
    slope: float = 1.0
    obstacle: str | None = None

    @classmethod
    def of(cls, reasons: Array) -> "Screen":
        """Return the verdicts of a rule that has no p-values."""
        return cls((reasons == 0).astype(float), reasons)

    def take(self, rows: Array) -> "Screen":
        """Return the verdicts on some rows."""
        return replace(self, pvalues=self.pvalues[rows], reasons=self.reasons[rows])

    def diluted(self, judged: Mask) -> "Screen":
        """Return the verdicts for a table of which only the `judged` columns were tested.

        Only those carry rows across the cutoff, so the others bring the slope nearer to 1.
        """
        return replace(self, slope=1 - (1 - self.slope) * float(judged.mean()))

    @property
    def flagged(self) -> Mask:
        """The outliers."""
        return self.reasons != 0


def consistency_factor(share: float, p: int) -> float:
    """Return what undoes the shrinking of a Gaussian covariance by keeping this share."""
    return share / float(chdtr(p + 2, chdtri(p, 1 - share)))


def screening_efficiency(p: int) -> float:
    """Return the efficiency, per remaining row, of a correlation after the outlier test.

    This is the asymptotic efficiency of an M-estimator of scatter that rejects rows
    beyond a cutoff q, namely the chi-squared(p + 4) probability below q.
    """
    return float(chdtr(p + 4, chdtri(p, LEVEL))) / (1 - LEVEL)
