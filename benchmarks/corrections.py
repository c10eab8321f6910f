"""Switch off each empirical correction, and measure what changes on the same tables."""

import warnings
from typing import Any
from unittest import mock

import numpy as np
from common import replicate, run_parts, show, with_error
from designs import Random, scores, spoiled
from truths import truth

import robustggm as rg

# A case is a model, a truth, n, p (None for a real table) and what is done to the rows.
WIDE = [
    ("TrimmedGGM", "chain", 100, 150, "clean"),
    ("TrimmedGGM", "breast_cancer", 40, None, "clean"),
]
TAILS = [("TrimmedGGM", "chain", 400, 8, "t3"), ("TrimmedGGM", "chain", 60, 10, "clean")]
INVERTIBLE = [("TrimmedGGM", "breast_cancer", 300, None, "clean")]
CELLS = [("CellTrimmedGGM", "chain", 500, 15, spoils) for spoils in ("clean", "5% bad cells")]
FLOORED = [("CopulaGGM", "wine", 300, None, "floored"), ("CopulaGGM", "scales", 200, 25, "Likert")]
CUTS = {"Likert": [-1.2, -0.4, 0.4, 1.2], "floored": [0.3, 0.9, 1.5]}
HUBS = [("TrimmedGGM", "hub", 100, 150, "clean")]
GROUPS = [("TrimmedGGM", "chain", 120, 8, "groups")]
DEPENDENT_ITEMS = [("CopulaGGM", "diabetes", 500, None, "Likert")]
# Each rule, its place in the code, what switches it off, and the cases that it is meant for.
CORRECTIONS = [
    ("A row's share in the variances", "screening._leave_one_out._WIDENING", 0, HUBS),
    ("Rows that follow the estimate", "screening._outliers._LEAST_SLOPE", 1, TAILS),
    ("Narrower de-sparsified errors", "inference._unshrunk._STEP_EXPONENT", 0, WIDE),
    ("The allowance for overfitting", "inference._unshrunk._OVERFITTING", 0, WIDE),
    ("The margin on a pair's own ratio", "inference._gaussian_influence._NOISE_MARGIN", 0, TAILS),
    ("Few groups", "inference._sandwich._FEW_UNITS", 0, GROUPS),
    (
        "Testing by the inverse",
        "inference._unshrunk.can_invert",
        lambda *_, **__: False,
        INVERTIBLE,
    ),
    (
        "More rows before a copula inverts",
        "inference._latent._LatentInfluence.usable_share",
        lambda *_: 1.0,
        FLOORED,
    ),
    ("Raising latent roots", "moments._repair._MOST_RAISED", -np.inf, DEPENDENT_ITEMS),
    ("A stricter second test of rows", "estimators._cells._BEYOND_DOUBT", 1, CELLS),
]


def _change(rng: Random, correction: str, off: Any, case: tuple) -> dict[str, float]:
    model, name, n, p, spoils = case
    theta = truth(name, p, rng, None)
    x, _, options = spoiled(rng, theta, n, "clean" if spoils in CUTS else spoils)
    if spoils in CUTS:
        sd = np.sqrt(np.linalg.inv(theta).diagonal())
        theta = theta * np.outer(sd, sd)
        x = np.digitize(x / sd, CUTS[spoils])

    def figures() -> dict[str, float]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Empty cells")
            res = getattr(rg, model)(x).fit(np.sqrt(np.log(len(theta)) / n), **options)
        found = scores(res, theta) | {"rows flagged": 100 * res.outliers.mean()}
        if spoils == "t3":  # trimming the tails rescales the matrix, and leaves its zeros
            found["edges covered"] = np.nan
        return found

    with_it = figures()
    with mock.patch(f"robustggm.{correction}", off):
        without = figures()
    return with_it | {f"{key}, change": without[key] - with_it[key] for key in with_it}


def corrections(options: Any) -> None:
    """Tabulate each figure in %, and its change without the correction."""
    rows = []
    for rule, correction, off, cases in CORRECTIONS:
        for case in cases:
            frame = replicate(_change, options, correction, off, case)
            cells = {
                key: f"{frame[key].mean():.1f}, {with_error(frame[f'{key}, change'], 2)}"
                for key in frame
                if "change" not in key and frame[key].notna().any()
            }
            label = ", ".join(str(part) for part in case if part is not None)
            rows.append({"Rule": rule, "Case": label, **cells})
    show("With each correction, and the change without it", rows)


if __name__ == "__main__":
    run_parts(__doc__, [corrections], replicates=200)
