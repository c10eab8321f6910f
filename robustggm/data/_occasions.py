"""From the columns that name subjects, days and times to a `Timeline` of a table's rows."""

import datetime
import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustggm._options import listing
from robustggm._typing import Array, Mask
from robustggm.data._columns import blank_to_missing
from robustggm.data._dataset import Dataset
from robustggm.data._timeline import Timeline
from robustggm.storage._schema import stored

_MOST_REPEATED = 0.25  # of the rows; more mean that a column which tells them apart was not named
_LEAST_ON_GRID = 0.05  # of the gaps must be the shortest one, for that to be the planned step
_UNEVEN = 1 / 3  # of the step; a gap that is further from any multiple of it is uneven
_LEAST_WEEKDAYS = 15  # distinct dates without a weekend, from which weekends count as no gap
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?")


class Keys(NamedTuple):
    """The names of the columns or index levels that say whose a row is, and when it was taken."""

    subject: Hashable
    day: Hashable
    time: Hashable

    def given(self) -> dict[str, Hashable]:
        """Return those that are not None, by argument."""
        return {argument: name for argument, name in self._asdict().items() if name is not None}

    def check(self, frame: pd.DataFrame) -> None:
        """Refuse names that the table lacks, and one name in two roles."""
        for argument, name in self.given().items():
            if not isinstance(name, Hashable):
                raise ValueError(
                    f"{argument} must be the name of a column or of a level of the index, not a "
                    f"{type(name).__name__}. Add the values to the table as a column."
                )
            if name not in frame.columns and name not in frame.index.names:
                raise ValueError(
                    f"{argument}={name!r} is neither a column nor a level of the index. The data "
                    f"have {listing(frame.columns)}."
                )
        if len(set(self.given().values())) < len(self.given()):
            raise ValueError("subject, day and time must name different columns.")


@stored("Occasions")
@dataclass(frozen=True, eq=False)
class Occasions:
    """The rows of a `Dataset` as occasions in time.

    Attributes
    ----------
    keys : tuple
        The fields of `Keys`.
    rows : ndarray of int
        The position in the dataset of each occasion of `timeline`.
    timeline : Timeline
    times : ndarray
        Each occasion's own time as a number, by which waves and times of day are recognized.
    labels : DataFrame
        Each occasion's values of the keys, as the user gave them.
    repeats : ndarray of int
        The positions of the rows that were left out because their occasion occurs again.
    uneven : float
        The share of the gaps between occasions that are far from any multiple of the usual one.
    """

    keys: tuple[Hashable, ...]
    rows: Array
    timeline: Timeline
    times: Array
    labels: pd.DataFrame
    repeats: Array
    uneven: float

    @property
    def subject_labels(self) -> pd.Index | None:
        """The subjects, in the order of their numbers; None if no column names them."""
        name = Keys(*self.keys).subject
        if name is None:
            return None
        first_rows = np.unique(self.timeline.subjects, return_index=True)[1]
        return pd.Index(self.labels.iloc[first_rows, 0].array, name=name, tupleize_cols=False)


def without_keys(frame: pd.DataFrame, keys: Keys, formula: Any = "") -> pd.DataFrame:
    """Return the table without the key columns, apart from those that a formula mentions."""
    unwanted = [
        name
        for name in keys.given().values()
        if name in frame.columns
        and not re.search(rf"(?<![\w.]){re.escape(str(name))}(?![\w.(])", str(formula))
    ]
    return frame.drop(columns=unwanted)


def read_occasions(frame: pd.DataFrame, keys: Keys, data: Dataset) -> Occasions:
    """Order the rows that `data` took from `frame` by subject, day and time."""
    for argument, name in keys.given().items():
        if name in data.columns:
            raise ValueError(f"{argument}={name!r} cannot also be a variable of the network.")
    subjects = _codes(_column(frame, keys.subject))
    days = _codes(_column(frame, keys.day))
    # Rows that the model does not use are missed occasions, so they count in the order of rows.
    times = _times(frame, keys, subjects, days)
    subjects, days, times = (values[data.positions] for values in (subjects, days, times))
    lacking = {"subject": subjects < 0, "day": days < 0, "time": np.isnan(times)}
    for argument, is_missing in lacking.items():
        if is_missing.any():
            raise ValueError(
                f"The {argument} is missing in row {listing(data.index[is_missing])}, so its lags "
                "are unknown. Fill it in, or drop the row."
            )
    order = np.lexsort((times, days, subjects))
    starts_day = np.r_[True, (np.diff(subjects[order]) != 0) | (np.diff(days[order]) != 0)]
    starts_occasion = starts_day | np.r_[True, np.diff(times[order]) != 0]
    _refuse_many_repeats(starts_occasion, keys)
    steps, uneven_share = _steps(times[order], starts_day)
    stays = _one_row_per_occasion(data.endog[order], starts_occasion)
    rows, repeats = order[stays], np.sort(order[~stays])
    numbers = np.unique(subjects[rows], return_inverse=True)[1]
    timeline = Timeline(numbers, np.cumsum(starts_day)[stays], steps[stays])
    in_frame = data.positions[rows]
    labels = {name: _column(frame, name).array[in_frame] for name in keys.given().values()}
    return Occasions(
        tuple(keys), rows, timeline, times[rows], pd.DataFrame(labels), repeats, uneven_share
    )


def _column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """Return a column or a level of the index; zeros if there is no name."""
    if name is None:
        return pd.Series(np.zeros(len(frame), int))
    if name in frame.columns:
        return frame[name]
    return pd.Series(frame.index.get_level_values(frame.index.names.index(name)))


def _codes(column: pd.Series) -> Array:
    """Return the labels' ranks, which do not depend on the order of the rows; -1 if missing."""
    labels = blank_to_missing(column) if column.dtype.kind == "O" else column
    try:
        return pd.factorize(labels, sort=True)[0]
    except TypeError:
        raise ValueError(
            f"Column {column.name!r} holds values that cannot be sorted. Make them all numbers, "
            "or all text."
        ) from None


def _times(frame: pd.DataFrame, keys: Keys, subjects: Array, days: Array) -> Array:
    """Return each row's time as a number: from `time`, an index of dates, or the rows' order."""
    if keys.time is not None:
        return _as_numbers(_column(frame, keys.time))
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        is_other_key = name is not None and name in keys
        if isinstance(values, pd.DatetimeIndex | pd.PeriodIndex) and not is_other_key:
            return _as_numbers(pd.Series(values))
    return pd.Series(subjects).groupby([subjects, days]).cumcount().to_numpy(float)


def _as_numbers(column: pd.Series) -> Array:
    """Return times on a scale on which regular occasions are equally far apart; NaN if missing."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        return column.cat.codes.where(column.notna()).to_numpy(float)
    if isinstance(column.dtype, pd.PeriodDtype):
        return np.where(column.isna(), np.nan, pd.PeriodIndex(column).asi8)
    if column.dtype.kind == "O":
        column = _parsed(blank_to_missing(column.astype(object)))
    if column.dtype.kind == "m":
        return column.dt.total_seconds().to_numpy(float)
    if column.dtype.kind == "M":
        return _dates_as_numbers(pd.DatetimeIndex(column))
    times = column.to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(times), times, np.nan)


def _parsed(cells: pd.Series) -> pd.Series:
    """Read objects as numbers, as times of the day, or as dates in the ISO form."""
    known = cells.dropna()
    try:
        return pd.to_numeric(cells)
    except (TypeError, ValueError):
        pass
    try:
        if all(isinstance(cell, datetime.time) or _CLOCK.fullmatch(str(cell)) for cell in known):
            clocks = cells.map(lambda cell: f"{cell}:00" if str(cell).count(":") == 1 else cell)
            return pd.to_timedelta(clocks.map(str, na_action="ignore"))
        return pd.to_datetime(cells, format="ISO8601", utc=True)
    except (TypeError, ValueError):
        raise ValueError(
            f"time={cells.name!r} holds {listing(known.unique(), 3)}, whose order and spacing are "
            "not known. Convert it to numbers, to dates or to an ordered Categorical."
        ) from None


def _dates_as_numbers(dates: pd.DatetimeIndex) -> Array:
    """Return seconds; or for dates without a time, days, in which unused weekends do not count."""
    local = dates.tz_localize(None)
    known = local.dropna()
    if not (known == known.normalize()).all():
        return (dates - dates.min()).total_seconds().to_numpy(float)
    days = local.fillna(known.min()).to_numpy().astype("datetime64[D]")
    if known.nunique() >= _LEAST_WEEKDAYS and (known.day_of_week < 5).all():
        numbers = np.busday_count(days.min(), days)
    else:
        numbers = (days - days.min()).astype(int)
    return np.where(dates.isna(), np.nan, numbers)


def _steps(times: Array, starts_day: Mask) -> tuple[Array, float]:
    """Count sorted times in units of the usual gap, and return the share of uneven gaps too."""
    gaps = np.where(starts_day[1:], 0.0, np.diff(times))
    is_gap = gaps > 0
    if not is_gap.any():
        return np.zeros(len(times), int), 0.0
    ratios = gaps[is_gap] / _usual_gap(gaps[is_gap])
    whole = np.clip(np.floor(ratios + 0.5), 1, 2**31)
    advances = np.zeros(len(gaps), int)
    advances[is_gap] = whole
    return np.r_[0, np.cumsum(advances)], float(np.mean(np.abs(ratios - whole) > _UNEVEN))


def _usual_gap(gaps: Array) -> float:
    """Return the planned time from one occasion to the next.

    On a grid it is the shortest gap, however many occasions were missed. Otherwise it is the
    median of the gaps that span no missed occasion, which are the shorter ones.
    """
    multiples = gaps / gaps.min()
    is_grid = np.allclose(multiples, np.round(multiples), rtol=1e-6, atol=0)
    if is_grid and np.mean(multiples < 1.5) >= _LEAST_ON_GRID:
        return float(gaps.min())
    usual = float(np.median(gaps))
    for _ in range(2):
        usual = float(np.median(gaps[gaps < 1.5 * usual]))
    return usual


def _refuse_many_repeats(starts_occasion: Mask, keys: Keys) -> None:
    count = int(np.count_nonzero(~starts_occasion))
    if count > _MOST_REPEATED * len(starts_occasion):
        absent = [f"{name}=" for name in Keys._fields if name not in keys.given()]
        remedy = f"Name the column that tells them apart, as {' or '.join(absent)}; or keep"
        raise ValueError(
            f"{count} of {len(starts_occasion)} rows repeat an occasion that another row has. "
            f"{remedy if absent else 'Keep'} one row for each occasion."
        )


def _one_row_per_occasion(values: Array, starts_occasion: Mask) -> Mask:
    """Mark the rows to use: one of several that agree, and none of several that differ."""
    occasion = np.cumsum(starts_occasion) - 1
    first = values[np.flatnonzero(starts_occasion)[occasion]]
    agrees = ((values == first) | (np.isnan(values) & np.isnan(first))).all(axis=1)
    is_contested = np.bincount(occasion, ~agrees) > 0
    return starts_occasion & ~is_contested[occasion]
