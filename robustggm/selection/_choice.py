"""The outcome of choosing a penalty, and the search that CV and EBIC share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustggm._typing import Array
from robustggm.data._sample import Sample
from robustggm.selection._path import STEP, Tally, below, smallest_sensible
from robustggm.storage._schema import stored

_FIRST_POINTS = 10


@stored("Choice")
@dataclass(frozen=True, eq=False)
class Choice:
    """A chosen penalty, with the evidence.

    Attributes
    ----------
    criterion, description : str
        Its name as an argument, and in a summary.
    table : DataFrame
        A row per candidate, from the largest penalty down.
    row : int
        The position of the choice in `table`.
    tally : Tally
    threshold : float or None
        The bound on the score, where the choice is not its minimum.
    tuning : tuple
        The search's `lams`, `n_folds`, `gamma`, `n_subsamples` and `threshold`, to repeat it.
    """

    criterion: str
    description: str
    table: pd.DataFrame
    row: int
    tally: Tally
    threshold: float | None = None
    tuning: tuple[Any, ...] = ()

    @property
    def lam(self) -> float:
        """The chosen penalty."""
        return float(self.table["lam"].iloc[self.row])

    @property
    def end(self) -> str | None:
        """The end of its grid at which the choice lies, if any: "upper" or "lower"."""
        table = self.table
        if "h" in table:
            table = table[table["h"] == table["h"].iloc[self.row]]
        lams = table["lam"][table["score"].notna()]
        return {lams.min(): "lower", lams.max(): "upper"}.get(self.lam) if len(lams) > 1 else None


Evaluate = Callable[[Array], list[dict[str, Any]]]


def minimize_over_grid(
    evaluate: Evaluate, lams: Array | None, lam_max: float, sample: Sample
) -> pd.DataFrame:
    """Score the user's grid, or our own, which grows while its last point is the best."""
    if lams is not None:
        return pd.DataFrame(evaluate(np.unique(lams)[::-1]))
    rows = evaluate(lam_max * STEP ** np.arange(_FIRST_POINTS))
    floor = smallest_sensible(lam_max, sample)
    count = 5 if sample.nobs > 2 * sample.n_variables else 2  # else small lams are dear
    while best_row([row["score"] for row in rows]) == len(rows) - 1:
        more = below(rows[-1]["lam"], count, floor)
        if len(more) == 0:
            break
        rows += evaluate(more)
    return pd.DataFrame(rows)


def walk_down_grid(evaluate: Evaluate, lam_max: float, sample: Sample) -> pd.DataFrame:
    """Find the least score on the same grid, where each point is dear and the curve is smooth.

    It skips every other point while the score falls steeply, stops once the score has clearly
    turned, and then scores both neighbours of the best point.
    """
    end = int(np.log(smallest_sensible(lam_max, sample) / lam_max) / np.log(STEP))
    rows: dict[int, dict[str, Any]] = {}

    def visit(*steps: int) -> int:
        if new := [step for step in steps if step not in rows and 0 <= step <= end]:
            rows.update(zip(new, evaluate(lam_max * STEP ** np.array(new))))
        return sorted(rows)[best_row([rows[step]["score"] for step in sorted(rows)]) or 0]

    best = visit(0, 2, 4)
    while (last := max(rows)) < end:
        steps = sorted(rows)
        scores = np.array([rows[step]["score"] for step in steps])
        falls = -np.diff(scores) / np.diff(steps)
        gain = scores[0] - rows[best]["score"]
        # A short grid must show more than the jitter of the first few edges.
        is_clear = scores[-1] - rows[best]["score"] > 0.002 * gain and (best > 2 or last - best > 3)
        if best != last and (is_clear or last + 1 >= _FIRST_POINTS):
            break
        best = visit(min(last + 1 + int(falls[-1] > 0.5 * falls.max() > 0), end))
    while (better := visit(best - 1, best + 1)) != best:
        best = better
    return pd.DataFrame([rows[step] for step in sorted(rows)])


def best_row(scores: Any) -> int | None:
    """Return the first of the lowest scores, up to rounding; None if all are missing."""
    scores = np.asarray(scores, float)
    if np.isnan(scores).all():
        return None
    return int(np.argmax(scores <= np.nanmin(scores) + 1e-9))
