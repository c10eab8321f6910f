"""Measure the level and the power of joint tests and of the tests of coefficients."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import replicate, run_parts, show, with_error
from scipy.signal import lfilter

import robustggm as rg
from robustggm import simulation

Random = np.random.Generator
N, P = 300, 6
GROUP_SIZE = 6


def _table(rng: Random, cov_type: str) -> tuple[pd.DataFrame, float]:
    """Draw a chain with t7 tails and 8% outliers, in rows as dependent as `cov_type` allows."""
    precision = simulation.chain_precision(P, 0.35)
    root = np.linalg.cholesky(np.linalg.inv(precision))
    z = rng.standard_normal((N, P + 1))
    if cov_type == "cluster":
        z = 0.8 * z + 0.6 * rng.standard_normal((N // GROUP_SIZE, P + 1)).repeat(GROUP_SIZE, axis=0)
    if cov_type == "HAC":
        z = lfilter([np.sqrt(0.75)], [1, -0.5], z, axis=0)
    x = z[:, :P] @ root.T
    if cov_type != "nonrobust":
        x /= np.sqrt(rng.chisquare(7, (N, 1)) / 7)
    x[:, 0] += 0.3 * z[:, P]
    is_bad = rng.random(N) < 0.08
    x[is_bad] += 6 * rng.choice([-1, 1], (is_bad.sum(), P))
    data = pd.DataFrame(x, columns=list("abcdef"))
    data = data.assign(age=z[:, P], site=rng.choice(list("wxyz"), N))
    return data, -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])


def _rejections(rng: Random, model: str, cov_type: str) -> dict[str, float]:
    warnings.simplefilter("ignore")
    data, edge = _table(rng, cov_type)
    cov_kwds = {"groups": np.arange(N) // GROUP_SIZE} if cov_type == "cluster" else None
    res = (
        getattr(rg, model)
        .from_formula("a + b + c + d + e + f ~ age + C(site)", data)
        .fit(0.2, cov_type=cov_type, cov_kwds=cov_kwds, progress=False)
    )
    slopes = res.coef_table().query("term == 'age'")["pvalue"].to_numpy()
    links = res.covariate_edges().set_index("term")["pvalue"]
    pvalues = {
        "Equal edges": res.wald_test("a:b = b:c = d:e").pvalue,
        "Five zeros": res.wald_test("a:c, a:d, b:e, c:f, a:f").pvalue,
        "A given value": res.wald_test(f"c:d = {edge}").pvalue,
        "A slope of 0": slopes[1:],
        "An unrelated factor": links["C(site)"].to_numpy(),
        "Power: an edge and two zeros": res.wald_test("a:b, a:c, a:d").pvalue,
        "Power: a slope": slopes[0],
    }
    return {name: np.mean(values < 0.05) for name, values in pvalues.items()}


def level(options: Any) -> None:
    """Measure the share of hypotheses rejected at 0.05."""
    cases = [("TrimmedGGM", kind) for kind in ("robust", "nonrobust", "cluster", "HAC")]
    rows = []
    for model, cov_type in [*cases, ("CellTrimmedGGM", "robust")]:
        found = replicate(_rejections, options, model, cov_type)
        shares = found.apply(lambda column: with_error(100 * column, 1))
        rows.append({"Model": model, "cov_type": cov_type, **shares})
    show("Rejections, %", rows)


if __name__ == "__main__":
    run_parts(__doc__, [level], 400)
