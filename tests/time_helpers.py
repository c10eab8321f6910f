"""Simulated series for the tests of networks in time."""

import numpy as np
import pandas as pd

COEFS = np.array([[0.4, 0, 0, 0], [0.3, 0.4, 0, 0], [0, 0, 0.4, -0.3], [0, 0, 0, 0.4]])
PRECISION = np.eye(4) - 0.35 * (np.eye(4, k=1) + np.eye(4, k=-1))


def draw_panel(subjects=1, occasions=400, seed=0, coefs=COEFS, level_sd=1.0):
    """Return columns a to d of a VAR(1) about unrelated levels, with the columns id and t."""
    rng = np.random.default_rng(seed)
    values = rng.multivariate_normal(
        np.zeros(4), np.linalg.inv(PRECISION), (30 + occasions, subjects)
    )
    for step in range(1, len(values)):
        values[step] += values[step - 1] @ coefs.T
    values = values[30:] + level_sd * rng.standard_normal((subjects, 4))
    table = pd.DataFrame(values.transpose(1, 0, 2).reshape(-1, 4), columns=list("abcd"))
    return table.assign(id=table.index // occasions, t=table.index % occasions)


def draw_series(occasions=400, seed=0):
    return draw_panel(1, occasions, seed)[list("abcd")]
