"""Tell the dates on which lives already in payment were taken on from those on which pensions began."""

import numpy as np

from portmort_pipeline.dates import Ints

_FEWEST_LIVES = 20
_TIMES_AS_BUSY = 5
_NEARBY_DAYS = 800  # holds two other anniversaries, in case all pensions begin on one day of the year


def take_on_days(commenced: Ints) -> Ints:
    """From each life's first day: the earliest, and any that is far busier than all but one of those near it."""
    if not len(commenced):
        return commenced
    first = int(commenced.min())
    lives = np.bincount(commenced - first)
    busy = [0]
    for day in np.flatnonzero(lives >= _FEWEST_LIVES):
        nearby = lives[max(day - _NEARBY_DAYS, 0) : day + _NEARBY_DAYS]
        if (nearby * _TIMES_AS_BUSY >= lives[day]).sum() <= 2:
            busy.append(int(day))
    return first + np.unique(busy)
