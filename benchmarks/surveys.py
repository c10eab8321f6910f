"""Measure sampling weights: beside R's survey on NHANES, and under informative sampling."""

import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import replicate, run_parts, show, with_error
from scipy.special import expit

import robustggm as rg
from robustggm.simulation import chain_precision

Random = np.random.Generator
_P = 8
_ROWS = 1000
_OUTLIERS = 0.05
_EDGE = 0.35
_CUTS = [-1.2, -0.4, 0.4, 1.2]
_STRATA, _CLUSTERS = 15, 2
_BETWEEN_CLUSTERS = 0.05  # the share of the variance
_NHANES = ["Age", "Poverty", "Height", "BMI", "Pulse", "BPSysAve", "BPDiaAve", "DirectChol"]
_NHANES += ["TotChol", "SleepHrsNight"]
_SURVEY = """
suppressMessages(library(survey))
args <- commandArgs(TRUE)
x <- read.csv(args[1])
names <- args[-(1:2)]
p <- length(names)
partial <- function(cov) -cov2cor(solve(cov))[lower.tri(cov)]
pairs <- function(design) {
  found <- svyvar(reformulate(names), subset(design, complete.cases(x[names])))
  cov <- matrix(coef(found), p)
  sizes <- 1e-6 * sqrt(outer(diag(cov), diag(cov)))
  slopes <- sapply(seq_len(p * p), function(i) {
    step <- replace(cov * 0, i, sizes[i])
    (partial(cov + step) - partial(cov - step)) / (2 * sizes[i])
  })
  cbind(partial(cov), sqrt(diag(slopes %*% attr(found, "var") %*% t(slopes))))
}
write.table(cbind(
  pairs(svydesign(~1, weights = ~WTMEC2YR, data = x)),
  pairs(svydesign(~1, strata = ~SDMVSTRA, weights = ~WTMEC2YR, data = x)),
  pairs(svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, data = x, nest = TRUE))
), args[2], row.names = FALSE, col.names = FALSE)
"""


def nhanes(options: Any) -> None:
    """Compare the unpenalized, untrimmed fit with svyvar and the delta method."""
    if options.data is None:
        return
    path = options.data / "nhanes.csv"
    with tempfile.TemporaryDirectory() as folder:
        script, out = Path(folder, "pairs.R"), Path(folder, "pairs.txt")
        script.write_text(_SURVEY)
        subprocess.run(["Rscript", script, path, out, *_NHANES], check=True)
        expected = np.loadtxt(out).T.reshape(3, 2, -1)
    table = pd.read_csv(path, index_col=0)
    model = rg.GGM.from_formula(" + ".join(_NHANES), table, sampling_weights="WTMEC2YR")
    clusters = {"groups": "SDMVPSU", "strata": "SDMVSTRA"}
    designs = {
        "weights": {},
        "weights, strata": {"cov_kwds": {"strata": "SDMVSTRA"}},
        "weights, strata, clusters": {"cov_type": "cluster", "cov_kwds": clusters},
    }
    rows = []
    for (name, design), (estimate, se) in zip(designs.items(), expected):
        res = model.fit(0, **design)
        gap = np.abs(res.partial_corr.to_numpy()[np.triu_indices(len(_NHANES), 1)] - estimate)
        ratios = np.sqrt(np.diag(res.cov_params("partial"))) / se
        rows.append(
            {
                "design": name,
                "largest difference of an estimate": f"{gap.max():.0e}",
                "ratio of the standard errors": f"{ratios.min():.3f} to {ratios.max():.3f}",
            }
        )
    show(f"{len(estimate)} partial correlations in {model.nobs} rows of NHANES", rows)


def _chance(x: Any, sampling: str) -> Any:
    """Return each row's chance of being sampled."""
    if sampling == "by level":
        return np.where(x[:, 0] + x[:, 2] > 1.5, 1.0, 0.2)
    if sampling == "by level, weights up to 30":
        return 1 / 30 + 29 / 30 * expit(2 * (x[:, 0] + x[:, 2]) - 3)
    return 0.2 + 0.8 * expit(3 * x[:, 0] * x[:, 2])


def _survey(rng: Random, sampling: str, kind: str) -> pd.DataFrame:
    """Draw a sample whose first rows are outliers, with the weights that they were drawn with."""
    root = np.linalg.cholesky(np.linalg.inv(chain_precision(_P, _EDGE)))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    z = rng.standard_normal((10 * _ROWS, _P))
    units = rng.integers(_STRATA * _CLUSTERS, size=len(z))
    if "clusters" in sampling:
        shared = rng.standard_normal((_STRATA * _CLUSTERS, _P))[units]
        z = np.sqrt(1 - _BETWEEN_CLUSTERS) * z + np.sqrt(_BETWEEN_CLUSTERS) * shared
    x = z @ root.T
    chance = _chance(x, sampling)
    drawn = np.flatnonzero(rng.random(len(x)) < chance)[:_ROWS]
    x = x[drawn]
    n_outliers = int(_OUTLIERS * _ROWS)
    x[:n_outliers] = rng.standard_normal((n_outliers, _P)) + 3 * (-1) ** np.arange(_P)
    if "items" in kind:
        x = np.digitize(x, _CUTS).astype(float)
    if "missing" in kind:
        x[rng.random(x.shape) < 0.1] = np.nan
    table = pd.DataFrame(x).add_prefix("v")
    stratum, cluster = np.divmod(units[drawn], _CLUSTERS)
    return table.assign(weight=1 / chance[drawn], stratum=stratum, cluster=cluster)


def _analysed(rng: Random, sampling: str, kind: str, name: str) -> dict[str, Any]:
    table = _survey(rng, sampling, kind)
    model = getattr(rg, name.removesuffix(", margins"))
    reading = {"missing": "keep", "sampling_weights": "weight"}
    if name.endswith("margins"):
        reading["margins"] = "auto"
    formula = " + ".join(table.columns[:_P])
    design: dict[str, Any] = {}
    if "clusters" in sampling:
        design = {"cov_type": "cluster", "cov_kwds": {"groups": "cluster", "strata": "stratum"}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        res = model.from_formula(formula, table, **reading).fit(0.05, progress=False, **design)
        tests = res.edge_tests()
        graph = res.refine().partial_corr.to_numpy()[np.triu_indices(_P, 1)] != 0
    j, k = np.triu_indices(_P, 1)
    is_edge = k == j + 1
    truth = _EDGE * is_edge
    covered = tests["partial_corr_lower"].le(truth) & tests["partial_corr_upper"].ge(truth)
    clean = table.iloc[int(_OUTLIERS * _ROWS) :, :_P].corr().to_numpy()
    inverse = np.linalg.inv(clean)
    return {
        "sampled pair": tests["partial_corr"][1],  # of the two variables that set the chance
        "edges": tests["partial_corr"][is_edge].mean() - _EDGE,
        "covered": covered.to_numpy(),
        "unweighted": -inverse[0, 2] / np.sqrt(inverse[0, 0] * inverse[2, 2]),
        "power": 100 * tests["reject"][is_edge].mean(),
        "false edges": np.count_nonzero(graph & ~is_edge),
    }


def informative(options: Any) -> None:
    """Tabulate bias and coverage where the chance of being sampled depends on the variables."""
    cases = [
        ("by level", "measurements", "TrimmedGGM"),
        ("by agreement, in clusters", "measurements", "TrimmedGGM"),
        ("by agreement", "measurements, 10% missing", "TrimmedGGM"),
        ("by agreement", "measurements", "CellTrimmedGGM"),
        ("by agreement", "measurements", "TrimmedGGM, margins"),
        ("by level", "items", "CopulaGGM"),
        ("by agreement, in clusters", "items, 10% missing", "CopulaGGM"),
        ("by level, weights up to 30", "measurements", "TrimmedGGM"),
    ]
    rows = []
    for case in cases:
        found = replicate(_analysed, options, *case)
        covered = 100 * np.stack(found["covered"])
        rows.append(
            {
                **dict(zip(["sampling", "variables", "model"], case)),
                "bias without weights": f"{found['unweighted'].mean():.2f}",
                "bias": with_error(found["sampled pair"]),
                "bias of the edges": with_error(found["edges"]),
                "covered, %": with_error(covered.mean(axis=1), 1),
                "that pair covered, %": with_error(covered[:, 1], 0),
                "power, %": f"{found['power'].mean():.0f}",
                "false edges": with_error(found["false edges"], 2),
            }
        )
    show(f"{_ROWS} rows of {_P} variables, {_OUTLIERS:.0%} of them outliers", rows)


if __name__ == "__main__":
    run_parts(__doc__, [nhanes, informative], replicates=200)
