"""The scale on which a mixed table is taken to be Gaussian, one column at a time."""

from dataclasses import dataclass, replace

import numpy as np

from robustggm._options import NoFitError
from robustggm._progress import tick
from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.data._survey import kish_share, relative_weights
from robustggm.moments._complete import gram_inverse
from robustggm.moments._kinds import Kind
from robustggm.moments._scores import ColumnScores, Table, usual_departure
from robustggm.storage._schema import stored

Maps = list[ColumnScores | None]  # by column; None leaves it in its own units


def mapped(values: Array, maps: Maps) -> Array:
    """Return a copy of some rows with each column on its new scale."""
    out = np.array(values, order="C")
    for j, scores in enumerate(maps):
        if scores is not None:
            out[:, j] = scores.apply(values[:, j])
    return out


@stored("Margins")
@dataclass(frozen=True, eq=False)
class Margins:
    """How a fit took each column.

    Attributes
    ----------
    kinds : ndarray of `Kind`
    maps : list
        To the scale of the graph. Measured and binary columns stay in their own units.
    judged : ndarray of bool
        The measurements, on which the rows were tested.
    judging_maps : list
        Of those columns, to the scale of that test.
    cuts : list of ndarray
        The normal quantiles that part the inliers' values; empty for a measured or skewed column.
    """

    kinds: Array
    maps: Maps
    judged: Mask
    judging_maps: Maps
    cuts: list[Array]

    def scores(self, sample: Sample) -> Sample:
        """Return any rows on the scale of the graph."""
        return replace(sample, endog=mapped(sample.endog, self.maps))

    def undo(self, scores: Array) -> Array:
        """Return rows in the data's units. A tied column gets the nearest of its values."""
        values = scores.copy()
        for j, column in enumerate(self.maps):
            if column is not None:
                undo = column.undo if self.kinds[j] == Kind.SKEWED else column.nearest
                values[:, j] = undo(scores[:, j])
        return values


def fit_margins(inliers: Sample, kinds: Array, judged: Mask, judging_maps: Maps) -> Margins:
    """Score the columns of the inliers, settling which continuous ones are skewed."""
    kinds = kinds.copy()
    tables = []
    for name, column in zip(inliers.names, inliers.endog.T):
        tick()
        seen = ~np.isnan(column)
        weights = None if inliers.sampling_weights is None else inliers.sampling_weights[seen]
        if not seen.any() or np.ptp(column[seen]) == 0:
            raise NoFitError(
                f"Column {name!r} has only one value in the rows that are not outliers, so it has "
                "no edges to estimate. Leave it out."
            )
        tables.append(Table.of(column[seen], weights))
    maps: Maps = [
        None if kind in (Kind.MEASURED, Kind.CONTINUOUS) else ColumnScores.of(table)
        for kind, table in zip(kinds, tables)
    ]
    for j in np.flatnonzero(kinds == Kind.BINARY):
        maps[j] = _two_values(tables[j])

    tied = mapped(inliers.endog, maps)[:, ~judged]
    causes = np.column_stack([inliers.design, np.nan_to_num(tied - np.nanmean(tied, axis=0))])
    efficiency = kish_share(relative_weights(inliers, np.ones(inliers.nobs, bool)))
    for j in np.flatnonzero(kinds == Kind.CONTINUOUS):
        column = inliers.endog[:, j]
        limit = usual_departure(round(efficiency * np.count_nonzero(~np.isnan(column))))
        if _is_normal(column, tables[j], causes, limit):
            kinds[j] = Kind.MEASURED
        else:
            kinds[j] = Kind.SKEWED
            maps[j] = ColumnScores.of(_eased(tables[j], limit))
    cuts = [table.cuts if kind > Kind.SKEWED else np.empty(0) for kind, table in zip(kinds, tables)]
    return Margins(kinds, maps, judged, judging_maps, cuts)


def _two_values(table: Table) -> ColumnScores:
    """Return the identity on a binary column, in the form that knows its values."""
    return ColumnScores.of(table._replace(scores=table.values))


def _eased(table: Table, limit: float) -> Table:
    """Mix a column's normal scores with its standardized values, if it is only just skewed.

    The share of the scores rises from 0 at the limit of normal departures to 1 at four times that,
    so the graph does not jump when one row tips a column over the limit. The departure that is left
    is always under the limit.
    """
    share = 2 * (1 - np.sqrt(limit / table.departure()))
    if share >= 1:
        return table
    return table._replace(scores=share * table.scores + (1 - share) * table.standardized)


def _is_normal(column: Array, table: Table, causes: Array, limit: float) -> bool:
    """Tell whether a column looks normal, by itself or given the covariates and tied columns.

    A measurement that an indicator shifts is a mixture of normals, and ranks would bend its
    relations. Residuals look more normal than their column in any case, so they count only if
    they depart from normality by under a third as much.
    """
    seen = ~np.isnan(column)
    departure = table.departure()
    if departure < limit:
        return True
    if causes.shape[1] < 2:
        return False
    causes = causes[seen]
    centred = column[seen] - np.median(column[seen])
    coef = gram_inverse(causes, np.ones(len(causes)))[0] @ (centred @ causes)
    residuals = centred - causes @ coef
    return Table.of(residuals).departure() < min(limit, departure / 3)
