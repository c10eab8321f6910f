"""Rows that are too alike: blocks of identical rows, and tight clusters.

A trimmed likelihood prefers such rows to any others, so they are found before the fit.
"""

import numpy as np
from numba import types, uint64
from scipy.spatial.distance import cdist
from scipy.special import pdtrc

from robustggm._typing import Array, Mask
from robustggm.glasso._compile import kernel
from robustggm.moments._order import OrderStatistics, spaced_rows, typical_columns
from robustggm.screening._screen import Reason

# The sizes and thresholds here are empirical; benchmarks/calibration.py measures both their
# power (clusters) and their false alarms (level).
_LEAST_BLOCK = 5  # identical rows
_LEAST_CLUSTER = 8  # rows
_LEAST_ROWS = 50  # to look for a cluster in
_PROBE_ROWS = 200
_NEIGHBOURS = 5
_MOST_COLUMNS = 16
_TIGHT = 0.4  # of the usual distance to a row's fifth neighbour
_RIDGE = 0.1  # so that whitening does not blow up the noise along a collinear direction
_NEAR_BOUND = 1.2  # standard deviations from the median to the end of a skewed column


@kernel((types.Array(types.uint64, 2, "C", readonly=True), types.uint64[::1]))
def _hash_rows(bits: Array, out: Array) -> None:
    for i in range(len(bits)):
        total = uint64(0)
        for j in range(bits.shape[1]):
            word = bits[i, j] if bits[i, j] << uint64(1) else uint64(0)  # -0.0 is 0.0
            word = (word ^ (word >> uint64(32)) ^ uint64(j << 20)) * uint64(0x9E3779B97F4A7C15)
            total += (word ^ (word >> uint64(29))) * uint64(2 * j + 0x2545F4914F6CDD1D)
        out[i] = total


def copy_labels(values: Array) -> Array | None:
    """Label the rows so that identical ones agree; None if all differ."""
    hashes = np.empty(len(values), np.uint64)
    _hash_rows(np.ascontiguousarray(values).view(np.uint64), hashes)
    ordered = np.sort(hashes)
    if (ordered[1:] != ordered[:-1]).all():
        return None
    return np.unique(hashes, return_inverse=True)[1]


def find_point_masses(values: Array) -> Array:
    """Return a `Reason` for each row."""
    reasons = np.zeros(len(values), np.int8)
    labels = copy_labels(values)
    if labels is None:
        reasons[tight_clusters(values)] = Reason.CLUSTER
        return reasons
    first = np.empty(labels.max() + 1, int)
    first[labels[::-1]] = np.arange(len(labels))[::-1]
    reasons[_blocks(values, first, np.bincount(labels))[labels]] = Reason.COPIES
    first.sort()
    in_cluster = np.zeros(len(first), bool)
    in_cluster[labels[first]] = tight_clusters(values[first])
    reasons[in_cluster[labels] & (reasons == 0)] = Reason.CLUSTER
    return reasons


def _blocks(values: Array, first: Array, counts: Array) -> Mask:
    """Mark the distinct rows whose copies neither resampling nor coarse values explain."""
    marked = counts >= max(_LEAST_BLOCK, len(values) // 100)
    if marked.any():
        usual = np.minimum(counts, np.sort(counts)[int(0.9 * (len(counts) - 1))]).mean()
        marked &= len(counts) * pdtrc(np.maximum(counts - 2, 0), 2 * usual - 1.95) < 1e-3
    for label in np.flatnonzero(marked):  # an honest tie has near misses
        row = values[first[label]]
        differences = np.count_nonzero(np.abs(values - row) > 0, axis=1)
        near = np.count_nonzero((differences > 0) & (differences <= max(1, len(row) // 8)))
        marked[label] = 10 * near < counts[label]
    return marked


def _neighbour_distances(points: Array) -> Array:
    """Return each point's squared distance to the last of its few nearest neighbours."""
    squares = cdist(points, points, "sqeuclidean")
    squares.partition(_NEIGHBOURS, axis=1)  # the nearest of all is the point itself
    return squares[:, _NEIGHBOURS]


def tight_clusters(values: Array) -> Mask:
    """Mark groups of distinct rows that lie far closer together than rows do elsewhere.

    A few rows are probed for one with close neighbours. It is in a cluster if a ball about
    it holds many more rows than the shell around it, as no smooth law allows.
    """
    n = len(values)
    marked = np.zeros(len(values), bool)
    if n < _LEAST_ROWS:
        return marked
    probe = spaced_rows(n, _PROBE_ROWS)
    order = OrderStatistics.of(values[probe])
    smooth = np.flatnonzero((order.n_distinct >= 12) & (order.modal_share < 0.25))
    if len(smooth) < 3:
        return marked
    with np.errstate(over="ignore"):
        standardized = (values[probe] - order.quantile(0.5)) / order.spread
    smooth = smooth[typical_columns(standardized[:, smooth], _MOST_COLUMNS)]
    centre = order.quantile(0.5)[smooth]
    spread = order.spread[smooth]
    low, high = ((order.quantile(end)[smooth] - centre) / spread for end in (0, 1))
    # Skewed columns crowd the corner at their bounds, so they are read as logarithms.
    bound = np.where(-low < high, low, high)
    skewed = np.flatnonzero((np.abs(bound) < _NEAR_BOUND) & (bound != 0))

    def scaled(rows: Array) -> Array:
        with np.errstate(over="ignore"):
            z = np.clip((rows[:, smooth] - centre) / spread, -1e100, 1e100)
        if len(skewed):
            z[:, skewed] = np.log(np.maximum(1.01 - z[:, skewed] / bound[skewed], 0.01))
        return z

    z = scaled(values[probe])
    if np.isnan(z).any():  # probe the rows that have all these cells
        whole = np.flatnonzero(~np.isnan(values[:, smooth]).any(axis=1))
        if len(whole) < _LEAST_ROWS:
            return marked
        probe = whole[spaced_rows(len(whole), _PROBE_ROWS)]
        z = scaled(values[probe])
    bounded = np.clip(z, -3, 3)
    cov = bounded.T @ bounded / len(z) + _RIDGE * np.eye(len(smooth))
    whitener = np.linalg.inv(np.linalg.cholesky(cov))
    reach = _neighbour_distances(z @ whitener.T)
    limit = _TIGHT**2 * np.median(reach)
    seeds = probe[np.argsort(reach)[: np.count_nonzero(reach < limit)]]
    if len(seeds) >= 3:
        points = scaled(values) @ whitener.T
        tried = np.zeros(n, bool)
        for _ in range(3):
            if len(seeds := seeds[~tried[seeds]]):
                inside, is_cluster = _ball(points, points[seeds[0]])
                tried |= inside
                if is_cluster and np.median(reach[inside[probe]]) < limit:
                    marked |= inside
    return marked if 2 * np.count_nonzero(marked) < n else np.zeros(n, bool)


def _ball(points: Array, centre: Array) -> tuple[Mask, bool]:
    """Find the ball near `centre` that most outnumbers its shell; tell if that is a cluster."""
    n = len(points)
    sizes = np.arange(max(_LEAST_CLUSTER, n // 50), n // 2)
    for _ in range(3):
        squares = np.nan_to_num(np.square(points - centre).sum(axis=1), nan=np.inf)
        ordered = np.sort(squares)
        shells = np.searchsorted(ordered, 3 * ordered[sizes - 1], "right") - sizes
        best = int(((sizes - 3 * shells) / np.sqrt(sizes)).argmax())
        inside = squares <= ordered[sizes[best] - 1]
        centre = points[inside].mean(axis=0)
    return inside, bool(sizes[best] - 3 * shells[best] > 2.5 * np.sqrt(sizes[best]))
