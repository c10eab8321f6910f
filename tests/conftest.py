import matplotlib
import pytest
from helpers import frame

import robustggm as rg

matplotlib.use("agg")


@pytest.fixture(scope="session")
def fitted():
    """A labelled fit of 120 rows, the first 8 of them outliers."""
    return rg.TrimmedGGM(frame(120, 6, outliers=8)).fit(0.1)
