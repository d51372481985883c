"""The tables of the `history` nowcast, from the completed deaths."""

import numpy as np
import pandas as pd

from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, Ints, to_dates, to_days
from portmort_pipeline.delays.learned import LearnedDelay
from portmort_pipeline.models.terms.amount import why_amounts_mislead
from portmort_pipeline.monitoring.hazard_series import hazard_to_the_end
from portmort_pipeline.nowcasting.completion import Completion, overdispersed_counts, with_interval
from portmort_pipeline.nowcasting.recent_level import WEEKS_AHEAD

_RECENT_DEATHS = 2000  # whose pensions stand for those of the unreported


def adjusted_hazard(completion: Completion, series: pd.DataFrame, bandwidth: float) -> pd.DataFrame:
    """Unreported deaths are added to the reported, and taken from the number in force."""
    days, counts = to_days(series["date"]), completion.counts
    unreported = np.interp(days, counts.days, completion.unreported, left=0, right=0)
    in_force = series["in_force"].to_numpy(float)
    in_force = np.maximum(in_force - (np.cumsum(unreported) - unreported), in_force / 2)
    draws = completion.expected_draws[::10, -(len(days) - 1) :]
    table = hazard_to_the_end(days, in_force, series["deaths"].to_numpy() + unreported, draws, bandwidth)
    return table.assign(reported_share=np.interp(days, counts.days, completion.share, left=1))


def unreported_pension(completion: Completion, spells: pd.DataFrame, horizon: int, seed: int) -> pd.DataFrame:
    """The unreported dead of the last `horizon` days, their yearly pension, and what they have been paid since."""
    window = min(horizon, len(completion.unreported))
    deaths, low, high = completion.since(window)
    row = {"days": window, "deaths": deaths, "deaths_low": low, "deaths_high": high}
    row |= dict.fromkeys(["pension", "pension_low", "pension_high", "overpaid"], np.nan)
    amounts = spells["amount"].to_numpy(float) if "amount" in spells else None
    if not why_amounts_mislead(amounts, spells["died"].to_numpy()):
        dead = spells[spells["died"]].dropna(subset="amount")
        pensions = dead.sort_values(["exit_date", "amount"]).tail(_RECENT_DEATHS)["amount"].to_numpy()
        counts, random = np.round(completion.draws_since(window)).astype(int)[::2], np.random.default_rng(seed)
        totals = np.array([random.choice(pensions, count).sum() for count in counts])
        error_of_mean = pensions.std() / max(pensions.mean(), 1e-9) / np.sqrt(len(pensions))
        totals *= 1 + error_of_mean * random.standard_normal(len(counts))
        row["pension"], row["pension_low"], row["pension_high"] = with_interval(
            deaths * pensions.mean(), totals.clip(0)
        )
        days_overpaid = completion.unreported[-window:] @ (np.arange(window, 0, -1) - 0.5)
        row["overpaid"] = pensions.mean() * days_overpaid / DAYS_IN_YEAR
    return pd.DataFrame([row])


def expected_notifications(completion: Completion, delay: LearnedDelay, seed: int) -> pd.DataFrame:
    """For each coming week: deaths that have already occurred, and those that will occur and be reported by its end."""
    random, share, counts = np.random.default_rng(seed), delay.best.share, completion.counts
    days_before, ahead = np.arange(len(counts.days), 0, -1), 7 * np.arange(WEEKS_AHEAD + 1)

    def reported_by(days: Ints) -> Floats:
        return np.where(days > 0, share[days.clip(0, len(share) - 1)], 0)

    # A backlog is taken to be cleared as quickly as other deaths of its date are reported.
    arriving = (
        np.diff(reported_by(days_before[:, None] + ahead)) / np.maximum(1 - reported_by(days_before), 1e-9)[:, None]
    )
    late, recent = completion.unreported @ arriving, completion.expected_draws.shape[1]
    late_draws = late + (completion.expected_draws - completion.unreported[-recent:]) @ arriving[-recent:]

    coming = np.diff(reported_by(ahead - np.arange(ahead[-1])[:, None]))
    new_draws = np.repeat(completion.coming_draws, 7, axis=1) @ coming

    total = (late_draws + new_draws).clip(0) * np.exp(delay.drift * random.standard_normal(new_draws.shape))
    low, high = np.percentile(overdispersed_counts(total, completion.scatter, random), [2.5, 97.5], axis=0)
    columns = {"week_start": to_dates(counts.days[-1] + 1 + ahead[:-1]), "already_dead": late}
    return pd.DataFrame(columns | {"expected": late + new_draws.mean(axis=0), "low": low, "high": high})
