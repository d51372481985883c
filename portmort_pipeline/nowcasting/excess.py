"""Deaths against a baseline of age, trend and season that was fitted without the shocks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.special import pdtrik

from portmort_pipeline.dates import Flags, Floats, date_of, to_dates
from portmort_pipeline.models.fitting.fitted_model import Z_95
from portmort_pipeline.nowcasting.completion import Completion

_SPELL_WEEKS = 4  # over which a level is judged: a single week is mostly chance
_RECENT_WEEKS = 13
_LEAST_LIMIT = 1.25  # times normal: a hard winter, whether or not the portfolio has yet seen one
_WINTER = 0.2  # years either side of the seasonal peak


@dataclass(frozen=True)
class RecentExcess:
    """The four weeks of the last three months that stand highest against normal."""

    chance: float  # that some such spell is above the limit
    limit: float
    last_day: int
    multiplier: float
    low: float
    high: float

    def __str__(self) -> str:
        return (
            f"In the four weeks to {date_of(self.last_day)} mortality was {self.multiplier:.0%} of normal "
            f"({self.low:.0%} to {self.high:.0%}), where past winters make up to {self.limit:.0%} plausible"
        )


def weekly_deaths(completion: Completion) -> pd.DataFrame:
    """The intervals are for the deaths not yet reported. They take the baseline as given."""
    weeks, first_day = completion.weeks, completion.counts.days[0]
    unreported, baseline = (np.add.reduceat(daily, weeks.opens) for daily in (completion.unreported, completion.normal))
    first = len(completion.normal) - completion.death_draws.shape[1]
    draws = np.add.reduceat(completion.death_draws, weeks.opens[weeks.opens >= first] - first, axis=1)
    recent = slice(-draws.shape[1], None)
    bounds = pdtrik([[0.025], [0.975]], unreported.clip(1e-9)).round().clip(0)
    bounds[:, recent] = np.percentile(draws, [2.5, 97.5], axis=0)
    estimated = weeks.deaths + unreported
    low, high = weeks.deaths + np.minimum(bounds[0], unreported), weeks.deaths + np.maximum(bounds[1], unreported)

    variance = np.zeros(len(estimated))
    variance[recent] = np.cumsum(draws, axis=1).var(axis=0)
    cumulative, error = np.cumsum(estimated - baseline), Z_95 * np.sqrt(variance)
    return pd.DataFrame(
        {
            "week_start": to_dates(first_day + weeks.opens),
            "week_end": to_dates(first_day + weeks.closes - 1),
            "reported": weeks.deaths.astype(np.int64),
            "estimated": estimated,
            "low": low,
            "high": high,
            "baseline": baseline,
            "excess": estimated - baseline,
            "cumulative_excess": cumulative,
            "cumulative_low": cumulative - error,
            "cumulative_high": cumulative + error,
            "in_shock": completion.pattern.in_shock,
        }
    )


def shock_peaks(completion: Completion, weekly: pd.DataFrame) -> pd.DataFrame:
    """Each shock's worst four weeks beside those of the worst winter before it, both against the year-round level."""
    pattern, rows = completion.pattern, []
    year_round = weekly["baseline"].to_numpy() * pattern.year_round / pattern.normal
    level, against_normal = (_spells(weekly["estimated"], each) for each in (year_round, weekly["baseline"]))
    spell = weekly["in_shock"].ne(weekly["in_shock"].shift()).cumsum()
    for _, own in weekly[weekly["in_shock"]].groupby(spell):
        peak = own.index[int(np.nan_to_num(level[own.index]).argmax())]
        winters = np.flatnonzero(
            _is_winter(completion) & (weekly.index < own.index[0] - _SPELL_WEEKS) & (weekly.index > 2) & (level > 0)
        )
        row = {"start": own["week_start"].iloc[0], "end": own["week_end"].iloc[-1], "peak": weekly["week_start"][peak]}
        row |= {"excess": own["excess"].sum(), "against_normal": against_normal[peak]}
        row |= {"worst_winter": pd.NaT, "against_worst_winter": np.nan}
        if len(winters):
            worst = winters[level[winters].argmax()]
            row |= {"worst_winter": weekly["week_start"][worst], "against_worst_winter": level[peak] / level[worst]}
        rows.append(row)
    return pd.DataFrame(rows)


def recent_excess(completion: Completion) -> RecentExcess:
    weeks, pattern = completion.weeks, completion.pattern
    # Less one standard error, or chance alone would give a small scheme terrible winters.
    seen = _spells(weeks.deaths, pattern.normal) - 1 / np.sqrt(_SPELL_WEEKS * pattern.normal)
    limit = np.nanmax(
        [_LEAST_LIMIT, *seen[_is_winter(completion) & (_spells(pattern.ordinary, np.ones(len(seen))) == 1)]]
    )
    recent = completion.level_draws[:, -_RECENT_WEEKS - _SPELL_WEEKS + 1 :]
    spells = sliding_window_view(recent, min(_SPELL_WEEKS, recent.shape[1]), axis=1).mean(axis=2)
    worst = int(np.median(spells, axis=0).argmax())
    last_day = completion.counts.days[0] + weeks.closes[worst - spells.shape[1]] - 1
    chance = float((spells.max(axis=1) > limit).mean())
    return RecentExcess(chance, float(limit), int(last_day), *np.percentile(spells[:, worst], [50, 2.5, 97.5]))


def _spells(deaths: ArrayLike, expected: ArrayLike) -> Floats:
    """The ratio over the four weeks around each."""
    above, below = (
        pd.Series(np.asarray(each, float)).rolling(_SPELL_WEEKS, center=True).sum() for each in (deaths, expected)
    )
    return (above / below).to_numpy()


def _is_winter(completion: Completion) -> Flags:
    """Around mid-January or mid-July, unless the deaths have a clear season of their own."""
    amplitude, peak = completion.pattern.season
    winter = peak if amplitude > 0.06 else completion.pattern.likelier_winter
    return np.abs((completion.weeks.years - winter + 0.5) % 1 - 0.5) < _WINTER
