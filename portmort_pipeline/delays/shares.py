"""The accounts of ρ that the nowcast weighs against one another."""

from dataclasses import dataclass

import numpy as np

from portmort_pipeline.dates import Floats, Ints
from portmort_pipeline.delays.learned import LearnedDelay

_SLOWDOWN_CHANCE = 0.04
# Delays grown by a factor, for the deaths of the last so many days; and a share of reports held up for so many days.
_STRETCHES = [(stretch, since) for stretch in (1.3, 1.6, 2, 3) for since in (60, 120, 180, 270, np.inf)]
_BACKLOGS = [(days, held) for days in (10, 20, 31, 45, 62) for held in (0.5, 0.85, 0.99)]


@dataclass(frozen=True)
class Share:
    """One account of ρ, by the days from death to extract."""

    chance: float
    values: Floats
    errors: Floats  # days × columns, which times standard normal numbers make an error in log ρ
    slowed: bool = False

    def on(self, days_before: Ints) -> tuple[Floats, Floats]:
        place = np.minimum(days_before, len(self.values) - 1)
        return self.values[place], self.errors[place]


def learned_shares(delay: LearnedDelay) -> list[Share]:
    """The curves learned, and ways in which reporting may have slowed since the last that the extracts could show."""
    shares = [
        Share(trust, curve.share, np.column_stack([curve.errors, delay.drift * curve.stretch]))
        for curve, trust in zip(delay.curves, delay.trust, strict=True)
        if trust > 0.02
    ]
    best = max(shares, key=lambda share: share.chance)
    days, usual = np.arange(len(best.values)), best.values
    slower = [
        (np.interp(days / np.where(days <= since, stretch, 1), days, usual), 0.6 / len(_STRETCHES))
        for stretch, since in _STRETCHES
    ]
    for length, held in _BACKLOGS:
        before_it = np.where(days > length, usual[np.maximum(days - length, 0)], 0)
        slower.append(((1 - held) * usual + held * before_it, 0.4 / len(_BACKLOGS)))
    return shares + [Share(_SLOWDOWN_CHANCE * part, values, best.errors, slowed=True) for values, part in slower]
