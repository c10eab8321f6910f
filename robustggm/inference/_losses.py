"""What it costs that tests of rows and cells also set aside some good ones."""

from typing import NamedTuple

from scipy.special import chdtri

from robustggm.screening._screen import LEVEL, Screen, consistency_factor, screening_efficiency


class Losses(NamedTuple):
    """What setting aside good rows and cells by chance does to the rest.

    Attributes
    ----------
    factor : float
        Restores their covariance.
    efficiency : float
        The share of its information that each row then has, if they are Gaussian.
    slope : float
        As in `Screen`, for any rows.
    slope_of_mean : float
        The same for the mean.
    cutoff : float or None
        Beyond which cells were set aside.
    """

    factor: float = 1.0
    efficiency: float = 1.0
    slope: float = 1.0
    slope_of_mean: float = 1.0
    cutoff: float | None = None

    @classmethod
    def of(cls, screen: Screen | None, p: int) -> "Losses":
        """Return those of the test of rows on p variables.

        With f the density of the squared distances at their cutoff q, the covariance's slope falls
        short of 1 by 2 q^2 f / (p (p + 2)), and the mean's by 2 q f / p.
        """
        if screen is None or screen.obstacle:
            return cls()
        slope_of_mean = 1 - (1 - screen.slope) * (p + 2) / float(chdtri(p, LEVEL))
        factor = consistency_factor(1 - LEVEL, p)
        return cls(factor, screening_efficiency(p), screen.slope, slope_of_mean)
