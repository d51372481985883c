"""What the unreported deaths mean: for the hazard series, for pensions still in payment, and for notifications."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from portmort_pipeline import priors
from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, Ints, decimal_years, to_dates, to_days
from portmort_pipeline.models.hazard_series import PAPERS_BANDWIDTH, hazard_to_the_end
from portmort_pipeline.models.terms.curves import why_amounts_mislead
from portmort_pipeline.nowcasting.completion import Completion, middle_half, overdispersed_counts
from portmort_pipeline.nowcasting.delay import SingleExtract
from portmort_pipeline.nowcasting.late_reports import levels_of
from portmort_pipeline.nowcasting.learned_delay import LearnedDelay
from portmort_pipeline.nowcasting.posterior import WEEKS_AHEAD
from portmort_pipeline.statistics.inference import Z_95, with_interval
from portmort_pipeline.thresholds import LEAST_REPORTED_SHARE

_RECENT_DEATHS = 2000  # whose pensions stand for those of the unreported


def hazard_with_unreported(completion: Completion, series: pd.DataFrame, bandwidth: float) -> pd.DataFrame:
    """Unreported deaths are added to the reported, and taken from the number in force."""
    days, completed = to_days(series["date"]), completion.normal.baseline.days
    unreported = np.interp(days, completed, completion.unreported, left=0, right=0)
    in_force = series["in_force"].to_numpy(float)
    in_force = np.maximum(in_force - (np.cumsum(unreported) - unreported), in_force / 2)
    draws = completion.expected_draws[::10, -(len(days) - 1) :]
    table = hazard_to_the_end(days, in_force, series["deaths"].to_numpy() + unreported, draws, bandwidth)
    return table.assign(reported_share=np.interp(days, completed, completion.share, left=1))


def hazard_over_share(
    fitted: SingleExtract, completion: Completion, series: pd.DataFrame, extract_year: float, bandwidth: float
) -> pd.DataFrame:
    """Return the hazard over ρ (Delays §7). The band joins the hazard's own error to that of ρ, on the log scale.

    Over a longer bandwidth than the paper's, ρ changes too much to be taken at the middle, and so is averaged too.
    """
    years_before = extract_year - decimal_years(to_days(series["date"]))
    width = np.sqrt(max(bandwidth**2 - PAPERS_BANDWIDTH**2, 0))
    within = (years_before + width * np.linspace(-0.48, 0.48, 25)[:, None]).clip(0)
    share = np.mean([fitted.reported_share(each) for each in within], axis=0)
    recent = completion.normal.baseline.days[-completion.share_band.shape[1] :] + 0.5
    sides = uniform_filter1d(completion.share_band, round(width * DAYS_IN_YEAR) | 1, mode="nearest")
    least, most = (np.interp(to_days(series["date"]), recent, side, left=np.nan) for side in sides)
    least, most = np.fmin(least, share), np.fmax(most, share)
    raw, raw_low, raw_high = (series[name].to_numpy() for name in ("hazard", "hazard_low", "hazard_high"))
    with np.errstate(divide="ignore", invalid="ignore"):
        below = np.hypot(np.log(raw / raw_low), np.log(most / share))
        above = np.hypot(np.log(raw_high / raw), np.log(share / least))
        low = np.where(raw == 0, 0, raw * np.exp(-below))
        high = np.where(raw == 0, raw_high * share / least, raw * np.exp(above))
    divisor = np.where(share >= LEAST_REPORTED_SHARE, share, np.nan)
    columns = {"hazard": raw / divisor, "hazard_low": low / divisor, "hazard_high": high / divisor}
    return pd.DataFrame(
        {"date": series["date"].to_numpy(), "reported_share": fitted.reported_share(years_before), **columns}
    )


def unreported_pension(
    completion: Completion, spells: pd.DataFrame, horizon: int, delay: LearnedDelay | None, seed: int
) -> dict[str, float]:
    """Return the unreported dead of the last `horizon` days, their pension, and what they have since been paid."""
    window = min(horizon, len(completion.unreported))
    daily = np.r_[_before_the_study(completion, spells, horizon, delay), completion.unreported[-window:]]
    deaths = float(daily.sum())
    draws = completion.draws_since(window) * (deaths / completion.unreported[-window:].sum() if deaths else 1)
    _, low, high = with_interval(deaths, draws)
    row = {"days": len(daily), "deaths": deaths, "deaths_low": low, "deaths_high": high}
    row |= dict.fromkeys(["pension", "pension_low", "pension_high", "overpaid"], np.nan)
    amounts = spells["amount"].to_numpy(float) if "amount" in spells else None
    if not why_amounts_mislead(amounts, spells["died"].to_numpy()):
        dead = spells[spells["died"]].dropna(subset="amount").sort_values(["exit_date", "amount"]).tail(_RECENT_DEATHS)
        pensions, (group, odds, waits, errors) = dead["amount"].to_numpy(), _by_group(dead, completion, delay, window)
        weights = odds[group] / odds[group].sum()
        mean = max(weights @ pensions, 1e-9)
        counts, random = np.round(draws).astype(int)[::2], np.random.default_rng(seed)
        totals = np.array([each.sum() for each in _samples(pensions, weights, counts, random)])
        totals *= 1 + np.linalg.norm(weights * (pensions - mean)) / mean * random.standard_normal(len(counts))
        # Each group's odds are uncertain, and so is the mix of their pensions.
        moved = np.exp(errors * random.standard_normal((len(counts), len(errors))))
        of_pension, of_deaths = (np.bincount(group, each, len(odds)) for each in (weights * pensions / mean, weights))
        totals *= moved @ of_pension / (moved @ of_deaths)
        row["pension"], row["pension_low"], row["pension_high"] = with_interval(deaths * mean, totals.clip(0))
        days_overpaid = daily @ (np.arange(len(daily), 0, -1) - 0.5)
        row["overpaid"] = np.average(pensions, weights=weights * waits[group]) * days_overpaid / DAYS_IN_YEAR
    row |= {"suspended": 0, "suspended_deaths": 0, "suspended_pension": 0}
    return row | _untraced_part(completion, delay, row["pension"] / max(deaths, 1e-9))


def _before_the_study(completion: Completion, spells: pd.DataFrame, horizon: int, delay: LearnedDelay | None) -> Floats:
    """The unreported deaths of each day between the horizon and a later start, at the study's first normal rate."""
    normal = completion.normal
    entries, studied = np.sort(to_days(spells["entry_date"])), len(normal.daily)
    days = np.arange(max(normal.baseline.extract_day - horizon, entries[0]), normal.baseline.days[0])
    if delay is None or not len(days):
        return np.empty(0)
    joined = np.searchsorted(entries, days, side="right")  # the book may have been smaller then
    return (
        normal.daily[:365].mean() * joined / joined[-1] * (1 - delay.share().by_day(studied + len(days))[0][:-studied])
    )


def _untraced_part(completion: Completion, delay: LearnedDelay | None, mean_pension: float) -> dict[str, float]:
    """Return those of the unreported who would have been reported by now, if they did not wait for tracing."""
    deaths = spread = np.nan
    if delay and delay.untraced:
        usual, whole = (each.by_day(len(completion.unreported))[0] for each in (delay.usual.share, delay.share()))
        deaths = completion.unreported @ ((usual - whole) / np.maximum(1 - whole, 1e-12))
        spread = np.exp(Z_95 * np.hypot(delay.untraced.error, max(deaths, 1) ** -0.5))
    values = deaths, deaths / spread, deaths * spread, deaths * mean_pension
    return dict(zip(["hidden_deaths", "hidden_low", "hidden_high", "hidden_pension"], values, strict=True))


def _by_group(
    dead: pd.DataFrame, completion: Completion, delay: LearnedDelay | None, window: int
) -> tuple[Ints, Floats, Floats, Floats]:
    """Return each death's group.

    For each group: its unreported deaths for each of these, their mean wait, and the error. The last group, which has
    the usual curve, is for any death that is in no other.
    """
    if not (delay and delay.groups and (by := delay.groups[0].by) in dead):
        return np.zeros(len(dead), dtype=np.int64), np.ones(1), np.ones(1), np.zeros(1)
    group = pd.Index([each.level for each in delay.groups]).get_indexer(pd.Index(levels_of(dead, by))) % (
        len(delay.groups) + 1
    )
    baseline, stretches = completion.normal.baseline, [*(each.stretch for each in delay.groups), 0]
    shares = np.array([delay.usual.share.stretched(each).by_day(len(baseline.days))[0] for each in stretches])
    occurred = completion.normal.daily
    reported = shares @ (occurred * (baseline.days >= to_days(dead["exit_date"]).min()))
    unreported = (occurred * (1 - shares))[:, -window:] + 1e-12
    waits = unreported @ np.arange(window, 0, -1) / unreported.sum(axis=1)
    return group, unreported.sum(axis=1) / reported, waits, np.array([*(each.error for each in delay.groups), 0])


def _samples(values: Floats, weights: Floats, counts: Ints, random: np.random.Generator) -> Iterator[Floats]:
    cumulative = np.cumsum(weights)[:-1]
    return (values[np.searchsorted(cumulative, random.random(count))] for count in counts)


def expected_notifications(completion: Completion, delay: LearnedDelay, seed: int) -> pd.DataFrame:
    """Return the deaths to be reported in each coming week: those that have occurred, and those that will."""
    random, share, days = np.random.default_rng(seed), delay.usual.share.values, completion.normal.baseline.days
    days_before, ahead = np.arange(len(days), 0, -1), 7 * np.arange(WEEKS_AHEAD + 1)

    def reported_by(delays: Ints) -> Floats:
        return np.where(delays > 0, share[delays.clip(0, len(share) - 1)], 0)

    # A backlog is taken to be cleared as quickly as other deaths of its date are reported.
    waiting = np.maximum(1 - delay.share().by_day(len(days))[0], 1e-9)
    arriving = np.diff(reported_by(days_before[:, None] + ahead)) / waiting[:, None]
    late, recent = completion.unreported @ arriving, completion.expected_draws.shape[1]
    late_draws = late + (completion.expected_draws - completion.unreported[-recent:]) @ arriving[-recent:]

    coming = np.diff(reported_by(ahead - np.arange(ahead[-1])[:, None]))
    new_draws = np.repeat(completion.coming_draws, 7, axis=1) @ coming

    # Until extracts show how steady the reporting is, the mean scale is set by the few that might be very erratic.
    scale = np.quantile(delay.scales, 0.5, weights=delay.probabilities, method="inverted_cdf")
    unsteadiness = np.exp(priors.STRETCH_SD * scale * random.standard_normal(new_draws.shape))
    total = (late_draws + new_draws).clip(0) * unsteadiness
    low, high = np.percentile(overdispersed_counts(total, completion.dispersion, random), [2.5, 97.5], axis=0)
    # After a peak a few draws have the shock going on, and would lift a plain mean above most outcomes.
    middle = middle_half(late_draws + new_draws)
    dead, expected = late_draws[middle].mean(axis=0), (late_draws + new_draws)[middle].mean(axis=0)
    columns = {"week_start": to_dates(days[-1] + 1 + ahead[:-1]), "already_dead": dead}
    return pd.DataFrame(columns | {"expected": expected, "low": low, "high": high})
