"""Bootstrap samples that keep the order of time: of whole subjects, or of blocks of pairs."""

import numpy as np

from robustggm._typing import Array
from robustggm.data._timeline import Timeline
from robustggm.dynamics._series import Series


def resampled_subjects(
    series: Series, units: Array, random: np.random.Generator
) -> tuple[Array, Timeline, Array]:
    """Draw groups of occasions with replacement; return the rows, their timeline and their groups.

    A subject that is drawn twice counts as two subjects.
    """
    timeline = series.timeline
    count = int(units.max()) + 1
    members = np.split(np.argsort(units, kind="stable"), np.cumsum(np.bincount(units))[:-1])
    drawn = [members[unit] for unit in random.integers(count, size=count)]
    rows = np.concatenate(drawn)
    copies = np.repeat(np.arange(count), [len(own) for own in drawn])
    subjects = _numbered(copies, timeline.subjects[rows])
    if timeline.n_subjects == 1:  # the groups are stretches of one series
        subjects = timeline.subjects[rows]
    days = _numbered(copies, timeline.days[rows])
    return rows, Timeline(subjects, days, timeline.steps[rows]), copies


def resampled_blocks(series: Series, random: np.random.Generator) -> tuple[Array, Timeline]:
    """Draw, within each subject, blocks of neighbouring pairs with the occasions before them.

    If the model holds, the pairs' errors are uncorrelated, and short blocks are enough. They
    have the cube root of the subject's number of pairs.
    """
    timeline = series.timeline
    blocks = []
    for subject in range(timeline.n_subjects):
        own = series.responses[timeline.subjects[series.responses] == subject]
        if len(own):
            pieces = np.array_split(own, round(len(own) ** (2 / 3)))
            drawn = (pieces[place] for place in random.integers(len(pieces), size=len(pieces)))
            blocks += [np.arange(piece[0] - series.lags, piece[-1] + 1) for piece in drawn]
    rows = np.concatenate(blocks)
    copies = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    subjects = np.unique(timeline.subjects[rows], return_inverse=True)[1]
    return rows, Timeline(subjects, _numbered(copies, timeline.days[rows]), timeline.steps[rows])


def _numbered(copies: Array, labels: Array) -> Array:
    """Return numbers from 0 for the stretches in which neither copy nor label changes."""
    return np.r_[0, np.cumsum((np.diff(copies) != 0) | (np.diff(labels) != 0))]
