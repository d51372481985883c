"""What the unreported deaths mean for the administrator: pensions still being paid, and notifications to come."""

import numpy as np
import pandas as pd

from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, Ints, to_dates
from portmort_pipeline.delays.learned import LearnedDelay
from portmort_pipeline.models.terms.amount import why_amounts_mislead
from portmort_pipeline.nowcasting.completion import WEEKS_AHEAD, Completion, overdispersed_counts
from portmort_pipeline.statistics.intervals import with_interval

_RECENT_DEATHS = 2000  # whose pensions stand for those of the unreported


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
    random, share, days = np.random.default_rng(seed), delay.best.share, completion.normal.baseline.days
    days_before, ahead = np.arange(len(days), 0, -1), 7 * np.arange(WEEKS_AHEAD + 1)

    def reported_by(delays: Ints) -> Floats:
        return np.where(delays > 0, share[delays.clip(0, len(share) - 1)], 0)

    # A backlog is taken to be cleared as quickly as other deaths of its date are reported.
    arriving = (
        np.diff(reported_by(days_before[:, None] + ahead)) / np.maximum(1 - reported_by(days_before), 1e-9)[:, None]
    )
    late, recent = completion.unreported @ arriving, completion.expected_draws.shape[1]
    late_draws = late + (completion.expected_draws - completion.unreported[-recent:]) @ arriving[-recent:]

    coming = np.diff(reported_by(ahead - np.arange(ahead[-1])[:, None]))
    new_draws = np.repeat(completion.coming_draws, 7, axis=1) @ coming

    total = (late_draws + new_draws).clip(0) * np.exp(delay.drift * random.standard_normal(new_draws.shape))
    low, high = np.percentile(overdispersed_counts(total, completion.dispersion, random), [2.5, 97.5], axis=0)
    columns = {"week_start": to_dates(days[-1] + 1 + ahead[:-1]), "already_dead": late}
    return pd.DataFrame(columns | {"expected": late + new_draws.mean(axis=0), "low": low, "high": high})
