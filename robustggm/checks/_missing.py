"""Checks of the missing values: scarce columns, pairs never observed together, skipped items."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from robustggm._typing import Array, Mask
from robustggm.checks._finding import Finding
from robustggm.data._sample import Sample
from robustggm.moments._latent import LEAST_TOGETHER
from robustggm.moments._order import spaced_rows

_SCARCE = 30, 0.2  # cells, and the share of a typical column's
_LEAST_SKIPPED = (
    0.1  # of a column; fewer missing values bias a correlation little, whatever their cause
)
_SELECTION = 0.3  # the correlation between being observed and another column that matters
_CHANCE = 5.0  # standard errors


def missing_findings(sample: Sample) -> Iterator[Finding]:
    """Check a sample that has missing values."""
    seen = ~np.isnan(sample.endog)
    counts = seen.sum(axis=0)
    scarce = (counts <= _SCARCE[0]) & (counts < _SCARCE[1] * np.median(counts))
    if scarce.any():
        yield Finding("scarce", np.flatnonzero(scarce), int(counts[scarce].max()))
    indicators = seen.astype(np.float32)
    apart = (indicators.T @ indicators < LEAST_TOGETHER) & np.outer(~scarce, ~scarce)
    np.fill_diagonal(apart, False)
    if apart.any() and sample.nobs > 4 * LEAST_TOGETHER:
        involved = np.flatnonzero(apart.any(axis=1))
        pairs = [
            (sample.names[j], sample.names[k]) for j, k in np.argwhere(np.triu(apart)).tolist()
        ]
        yield Finding("apart", involved, (pairs, _cover(apart[np.ix_(involved, involved)])))
    rows = spaced_rows(sample.nobs, 3000)
    yield from _skips(sample, sample.endog[rows], seen[rows])


def _cover(links: Mask) -> list[int]:
    """Return few variables without which no link is left, chosen greedily."""
    links = links.copy()
    chosen = []
    while links.any():
        chosen.append(int(links.sum(axis=0).argmax()))
        links[chosen[-1]] = links[:, chosen[-1]] = False
    return sorted(chosen)


def _skips(sample: Sample, values: Array, seen: Mask) -> Iterator[Finding]:
    """Find columns that are missing after certain answers in another, and name that one."""
    skipped = np.flatnonzero(1 - seen.mean(axis=0) >= _LEAST_SKIPPED)
    if not len(skipped):
        return
    ranks = pd.DataFrame(values).rank()
    z = ((ranks - ranks.mean()) / ranks.std(ddof=0)).fillna(0).to_numpy()
    answers = np.maximum(seen.sum(axis=0), 1)
    asked = seen[:, skipped].astype(float)
    share = asked.T @ seen / answers  # asked, among those who answered each other column
    corr = asked.T @ z / answers / np.sqrt(np.maximum(share * (1 - share), 1e-12))
    sizes = np.abs(corr) * (np.abs(corr) > np.maximum(_SELECTION, _CHANCE / np.sqrt(answers)))
    gates = np.where(sizes.any(axis=1), sizes.argmax(axis=1), -1)
    for gate in np.unique(gates[gates >= 0])[:3].tolist():
        yield Finding("skips", skipped[gates == gate], sample.names[gate])
