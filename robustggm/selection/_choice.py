"""The record of a chosen penalty, and the grid search that cross-validation and EBIC share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustggm._typing import Array
from robustggm.data._sample import Sample
from robustggm.selection._path import STEP, Tally, smallest_sensible
from robustggm.storage._schema import stored

# The grid begins with this many points, which reach about an eighth of the largest penalty.
_FIRST_POINTS = 10
# A rise in the score counts as noise if it is below this share of what the best score gains
# over that of the empty graph.
_JITTER = 0.002


@stored("Choice")
@dataclass(frozen=True, eq=False)
class Choice:
    """A chosen penalty, with the score of every candidate.

    Attributes
    ----------
    criterion : str
        The criterion's name as an argument, such as "cv".
    description : str
        Its name in a summary, such as "5-fold CV".
    table : DataFrame
        A row per candidate, from the largest penalty down.
    row : int
        The position of the choice in `table`.
    tally : Tally
        How many of the fits failed or did not converge.
    threshold : float or None
        The bound on the score, for a criterion such as StARS that does not minimize it.
    tuning : tuple
        The search's `lams`, `n_folds`, `gamma`, `n_subsamples` and `threshold`, with which
        it can be repeated.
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


Scores = dict[int, float]  # the key k stands for the penalty lam_max * STEP**k


def search_grid(
    evaluate: Evaluate,
    lams: Array | None,
    lam_max: float,
    sample: Sample,
    is_expensive: bool = False,
) -> pd.DataFrame:
    """Score the user's grid, or as much of the default grid as it takes to find the minimum.

    `is_expensive` says that each fit is slow and that the score is smooth in the penalty, so
    that it pays to skip points.
    """
    if lams is not None:
        return pd.DataFrame(evaluate(np.unique(lams)[::-1]))
    end = int(np.log(smallest_sensible(lam_max, sample) / lam_max) / np.log(STEP))
    # With few rows a small penalty is slow to fit, so the grid grows by fewer points at a time.
    batch = 5 if sample.nobs > 2 * sample.n_variables else 2
    rows: dict[int, dict[str, Any]] = {}
    steps = [0, 2, 4] if is_expensive else list(range(_FIRST_POINTS))
    while steps := [step for step in steps if step not in rows and 0 <= step <= end]:
        rows.update(zip(steps, evaluate(lam_max * STEP ** np.array(steps))))
        scores = {step: rows[step]["score"] for step in sorted(rows)}
        steps = (
            _next_when_expensive(scores, end) if is_expensive else _next_when_cheap(scores, batch)
        )
    return pd.DataFrame([rows[step] for step in sorted(rows)])


def _best_step(scores: Scores) -> int:
    return list(scores)[best_row(list(scores.values())) or 0]


def _next_when_cheap(scores: Scores, batch: int) -> list[int]:
    """Extend the grid for as long as its last point is the best."""
    last = max(scores)
    return list(range(last + 1, last + 1 + batch)) if _best_step(scores) == last else []


def _next_when_expensive(scores: Scores, end: int) -> list[int]:
    """Lower the penalty until the score clearly rises, and then score the best one's neighbours.

    Every other point is skipped while the score falls at more than half of its steepest rate.
    """
    best = _best_step(scores)
    last = max(scores)
    rise = scores[last] - scores[best]
    gain = scores[0] - scores[best]
    # The first few edges make the score noisy, so an early minimum must last for several steps.
    is_clear = rise > _JITTER * gain and (best > 2 or last - best > 3)
    has_turned = best != last and (is_clear or last + 1 >= _FIRST_POINTS)
    if has_turned or last == end:
        return [best - 1, best + 1]
    falls = -np.diff(list(scores.values())) / np.diff(list(scores))
    is_steep = falls[-1] > 0.5 * falls.max() > 0
    return [min(last + (2 if is_steep else 1), end)]


def best_row(scores: Any) -> int | None:
    """Return the position of the first lowest score, up to rounding, or None if all are NaN."""
    scores = np.asarray(scores, float)
    if np.isnan(scores).all():
        return None
    return int(np.argmax(scores <= np.nanmin(scores) + 1e-9))
