"""A penalty in closed form, at the corollaries' rate and with a constant that can be used."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from robustggm.estimators._contract import Fitter
from robustggm.moments import _complete as moments
from robustggm.selection._choice import Choice
from robustggm.selection._path import Tally

ALPHA = 0.05  # bounds the chance of joining any two unrelated blocks of variables


def choose_by_theory(fitter: Fitter) -> Choice:
    """Return the largest covariance that chance gives (Banerjee, El Ghaoui and d'Aspremont 2008).

    The graph is empty unless a covariance exceeds the penalty. Under independence each
    correlation r has Student's law in r sqrt(df / (1 - r^2)), and Bonferroni covers the pairs.
    """
    empty = fitter.fit(fitter.lam_max)
    p = empty.n_variables
    rank = moments.gram_inverse(fitter.sample.design, empty.rows.kept)[1]
    df = max(fitter.effective_n(empty) - rank - 1, 1)
    t = -float(stdtrit(df, ALPHA / (p * (p - 1))))
    largest_variances = np.sort(empty.moments.scatter.diagonal())[-2:]
    lam = t / np.sqrt(df + t * t) * np.sqrt(largest_variances.prod())
    table = pd.DataFrame(
        {"lam": [lam / empty.network.penalty_factor], "score": ALPHA, "n_edges": np.nan}
    )
    return Choice("theory", f"theory, alpha={ALPHA:g}", table, 0, Tally())
