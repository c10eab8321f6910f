"""Switch off each empirical correction, and measure what changes on the same tables."""

import importlib
from typing import Any
from unittest import mock

import numpy as np
from common import replicate, run_parts, show, with_error
from designs import Random, scores, spoiled
from truths import truth

import robustggm as rg

WIDE = [("chain", 100, 150, "clean"), ("breast_cancer", 40, None, "clean")]
TAILS = [("chain", 400, 8, "t3"), ("chain", 60, 10, "clean")]
# The module, the constant, the value that switches it off, and the cases that it is meant for.
CORRECTIONS = [
    ("screening._leave_one_out", "_WIDENING", 0, [("hub", 100, 150, "clean")]),
    ("screening._outliers", "_LEAST_SLOPE", 1, TAILS),
    ("inference._desparsified", "_STEP_EXPONENT", 0, WIDE),
    ("inference._desparsified", "_OVERFITTING", 0, WIDE),
    ("inference._gaussian", "_NOISE_MARGIN", 0, TAILS),
    ("inference._sandwich", "_FEW_UNITS", 0, [("chain", 120, 8, "groups")]),
]


def _change(rng: Random, module: str, constant: str, off: float, case: tuple) -> dict[str, float]:
    name, n, p, spoils = case
    theta = truth(name, p, rng, None)
    x, _, options = spoiled(rng, theta, n, spoils)

    def figures() -> dict[str, float]:
        res = rg.TrimmedGGM(x, missing="keep").fit(np.sqrt(np.log(len(theta)) / n), **options)
        return scores(res, theta) | {"rows flagged": 100 * res.outliers.mean()}

    with_it = figures()
    with mock.patch.object(importlib.import_module(f"robustggm.{module}"), constant, off):
        without = figures()
    return with_it | {f"{key}, change": without[key] - with_it[key] for key in with_it}


def corrections(options: Any) -> None:
    """Tabulate each figure in %, and its change without the correction."""
    rows = []
    for module, constant, off, cases in CORRECTIONS:
        for case in cases:
            frame = replicate(_change, options, module, constant, off, case)
            cells = {
                key: f"{frame[key].mean():.1f}, {with_error(frame[f'{key}, change'], 2)}"
                for key in frame
                if "change" not in key
            }
            rows.append({"correction": constant, "case": ", ".join(map(str, case)), **cells})
    show("With each correction, and the change without it", rows)


if __name__ == "__main__":
    run_parts(__doc__, [corrections], replicates=200)
