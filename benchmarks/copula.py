"""Measure CopulaGGM, beside R's psych and qgraph if they are installed."""

import os

os.environ.update(dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1"))

import warnings
from typing import Any

import numpy as np
import pandas as pd
import peers
from common import best_time, replicate, run_parts, show, with_error
from designs import Random, scores
from numpy.typing import NDArray
from scipy.special import ndtri
from truths import sparse_truth, truth

import robustggm as rg
from robustggm.simulation import chain_precision, simulate

SYMMETRIC, FLOORED = ndtri([0.1, 0.3, 0.7, 0.9]), ndtri([0.5, 0.7, 0.85, 0.95])
MARGINS = {
    "symmetric": [lambda z: np.digitize(z, SYMMETRIC)],
    "half at the floor": [lambda z: np.digitize(z, FLOORED)],
    "mixed": [
        lambda z: z > 0.4,
        lambda z: np.digitize(z, SYMMETRIC),
        np.exp,
        lambda z: np.maximum(z, 0),
    ],
}
_QGRAPH = """
x <- read.csv(input); suppressMessages(library(qgraph))
seconds <- c()
for (turn in 1:5) seconds[turn] <- system.time(suppressWarnings(suppressMessages({
  network <- EBICglasso(cor_auto(x, verbose = FALSE), nrow(x), verbose = FALSE)
})))[["elapsed"]]
rho <- psych::polychoric(x, correct = 0, smooth = FALSE)$rho
result <- c(seconds[1], min(seconds), network, rho)
"""


def _one(
    rng: Random, name: str, p: int | None, margins: str, n: int, folder: Any
) -> dict[str, float]:
    theta = truth(name, p, rng, folder)
    sd = np.sqrt(np.linalg.inv(theta).diagonal())
    z, own = simulate("clean", n, precision=theta, rng=rng).data / sd, MARGINS[margins]
    x = np.column_stack([own[j % len(own)](column) for j, column in enumerate(z.T)])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Empty cells")
        return scores(rg.CopulaGGM(x.astype(float)).fit(0.1), theta * np.outer(sd, sd))


def tests(options: Any) -> None:
    """Tabulate the tests of edges, with the screen on."""
    rows = []
    for name, p in [
        ("chain", 12),
        ("hub", 20),
        ("wine", None),
        *[("bfi", None)] * bool(options.data),
    ]:
        for margins in MARGINS:
            for n in (300, 2000):
                frame = replicate(_one, options, name, p, margins, n, options.data)
                rows.append(
                    {
                        "truth": name,
                        "columns": margins,
                        "n": n,
                        **{c: with_error(frame[c], 1) for c in frame},
                    }
                )
    show("CopulaGGM's tests of edges, in %", rows)


_LAVAAN = """
x <- read.csv(input); items <- names(x)[1:14]
model <- paste(paste(items, collapse = " + "), "~ age + sex")
fit <- lavaan::sem(model, x, ordered = items, do.fit = FALSE)
result <- lavaan::lavInspect(fit, "sampstat")$res.cov
"""


def _with_covariates(rng: Random, name: str, folder: Any) -> tuple[pd.DataFrame, NDArray]:
    """Draw 1500 rows of 14 items, half of them floored, that age and sex shift."""
    theta = chain_precision(14) if name == "chain" else sparse_truth(name, folder, 14)
    sd = np.sqrt(np.linalg.inv(theta).diagonal())
    covariates = pd.DataFrame({"age": rng.normal(0, 1, 1500), "sex": rng.integers(2, size=1500)})
    z = simulate("clean", 1500, precision=theta, rng=rng).data / sd
    z += covariates.to_numpy() @ rng.normal(0, 0.4, (2, 14))
    items = {f"q{j}": np.digitize(z[:, j], FLOORED if j % 2 else SYMMETRIC) for j in range(14)}
    return pd.DataFrame(items).join(covariates), theta * np.outer(sd, sd)


def _adjusted(rng: Random, name: str, folder: Any) -> dict[str, float]:
    data, theta = _with_covariates(rng, name, folder)
    return scores(rg.CopulaGGM.from_formula(". ~ age + C(sex)", data).fit(0.1), theta)


def covariates(options: Any) -> None:
    """Tabulate the tests with covariates, and compare the correlations with lavaan's."""
    rows = []
    for name in ["chain", *["bfi"] * bool(options.data)]:
        frame = replicate(_adjusted, options, name, options.data)
        rows.append({"truth": name, **{c: with_error(frame[c], 1) for c in frame}})
    show("With covariates, 1500 × 14, in %", rows)
    if peers.has_r("lavaan"):
        data = _with_covariates(np.random.default_rng(options.seed), "chain", None)[0]
        ours = rg.CopulaGGM.from_formula(". ~ age + C(sex)", data).fit(0.1, screen=False)
        apart = np.abs(ours.correlation.to_numpy().ravel() - peers.rscript(_LAVAAN, data)).max()
        print(f"\nThe residual correlations are within {apart:.4f} of lavaan's.")


def _answers(rng: Random, n: int, floor: bool) -> NDArray:
    """Draw 24 five-point items on four factors: a third reversed, or a symptom scale."""
    common = 0.7 if floor else 0.45
    factors = common * rng.standard_normal((n, 1)) + np.sqrt(1 - common**2) * rng.standard_normal(
        (n, 4)
    )
    z = 0.7 * factors[:, np.arange(24) % 4] + np.sqrt(0.51) * rng.standard_normal((n, 24))
    if floor:
        return np.digitize(z, ndtri([0.7, 0.85, 0.93, 0.98]))
    items = np.digitize(z + np.linspace(0, 0.6, 24), SYMMETRIC)
    return np.where(np.arange(24) % 3 == 0, 4 - items, items)


def _screened(rng: Random, n: int) -> dict[str, float]:
    x, count = _answers(rng, n, False), n // 20
    x[:count], x[count : 2 * count] = (
        rng.integers(5, size=(count, 24)),
        rng.integers(5, size=(count, 1)),
    )
    flagged, symptoms = rg.CopulaGGM(x).fit(0.1).outliers, _answers(rng, n, True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Empty cells")
        honest = rg.CopulaGGM(symptoms).fit(0.1).outliers
    return {
        "random": flagged[:count].mean(),
        "constant": flagged[count : 2 * count].mean(),
        "others": flagged[2 * count :].mean(),
        "symptom scale: all at the floor": honest[~symptoms.any(axis=1)].mean(),
        "symptom scale: all rows": honest.mean(),
    }


def careless(options: Any) -> None:
    """Tabulate the responders that are set aside."""
    frames = {n: 100 * replicate(_screened, options, n) for n in (300, 1000)}
    show(
        "Rows flagged, in %",
        [{"n": n, **{c: with_error(f[c], 1) for c in f}} for n, f in frames.items()],
    )


def qgraph(options: Any) -> None:
    """Compare the correlations, the network and the time on bfi."""
    if not (options.data and peers.has_r("qgraph") and peers.has_r("psych")):
        print("\nThe comparison needs --data, qgraph and psych.")
        return
    items = pd.read_csv(options.data / "bfi.csv", index_col=0)
    seconds = best_time(lambda: str(rg.CopulaGGM(items, missing="keep").fit().summary()))[0]
    res, theirs = (
        rg.CopulaGGM(items, missing="keep").fit(screen=False),
        peers.rscript(_QGRAPH, items),
    )
    upper = np.triu_indices(25, 1)
    network, corr = (matrix[upper] for matrix in theirs[2:].reshape(2, 25, 25))
    ours = res.partial_corr.to_numpy()[upper]
    apart = np.abs(res.correlation.to_numpy()[upper] - corr).max()
    print(
        f"\nbfi: fit and summary {seconds:.3f} s, cor_auto and EBICglasso {theirs[1]:.3f} s, each "
        f"the best of five; qgraph's first call {theirs[0]:.3f} s.\n"
        f"Correlations within {apart:.0e} of psych's. {res.n_edges} edges, qgraph "
        f"{np.count_nonzero(network)}, both {np.count_nonzero(ours * network)}; the weights "
        f"correlate at {np.corrcoef(ours, network)[0, 1]:.4f} and differ by at most "
        f"{np.abs(ours - network).max():.3f}."
    )


if __name__ == "__main__":
    run_parts(__doc__, [tests, covariates, careless, qgraph], replicates=100)
