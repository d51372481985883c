"""Score earlier nowcasts against what has since been reported, and choose the headline method on that evidence."""

from collections.abc import Callable
from datetime import date

import numpy as np
import pandas as pd

from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, Ints, day_number, to_days
from portmort_pipeline.models.terms.obnr import OBNR_FUNCTIONS
from portmort_pipeline.models.terms.spec import obnr_function_of
from portmort_pipeline.nowcasting.delay import HISTORY, SINGLE_EXTRACT
from portmort_pipeline.statistics.inference import Z_95
from portmort_pipeline.thresholds import HEADLINE_DAYS

ISSUED = ["nowcast_date", "method", "days", "reported", "estimated", "low", "high"]
_LEAST_REVEALED = 0.5
LEAST_NOWCASTS = 6
_CLEARLY_BETTER = 0.8


def score_nowcasts(
    issued: pd.DataFrame,
    death_days: Ints,
    extract_date: date,
    share: Floats | None,
    holds_deaths_from: Callable[[int], bool] = lambda day: True,
) -> pd.DataFrame:
    """Deaths still unreported are no error, so each nowcast is first cut down to the part that should have come in.

    `share` is ρ by the days from death to extract, as learned now. It is the same for every method.
    Without it, or where their deaths have been purged, nowcasts are not scored, and are only carried forward.
    """
    then, days = to_days(issued["nowcast_date"]), issued["days"].to_numpy()
    in_order, waited = np.sort(death_days), day_number(extract_date) - then
    observed = np.searchsorted(in_order, then) - np.searchsorted(in_order, then - days)
    share = np.full(2, np.nan) if share is None else share
    missing = np.cumsum(np.pad(1 - share[1:], (1, int(waited.max()) + int(days.max()))))
    revealed = 1 - (missing[waited + days] - missing[waited]) / np.maximum(missing[days], 1e-9)

    revealed[[not holds_deaths_from(day) for day in then - days]] = np.nan
    unreported = issued["estimated"] - issued["reported"]
    predicted, chance = issued["reported"] + revealed * unreported, Z_95**2 * unreported * revealed * (1 - revealed)
    low = np.maximum(
        predicted - np.sqrt((revealed * (issued["estimated"] - issued["low"])) ** 2 + chance), issued["reported"]
    )
    high = predicted + np.sqrt((revealed * (issued["high"] - issued["estimated"])) ** 2 + chance)
    outside = (low - observed).clip(lower=0) + (observed - high).clip(lower=0)
    scale = np.where(observed > 0, observed, np.nan)
    return issued[ISSUED].assign(
        revealed=revealed,
        predicted=predicted,
        predicted_low=low,
        predicted_high=high,
        observed=observed,
        error=(predicted - observed) / scale,
        covered=(outside < 0.5).astype("boolean").mask(np.isnan(revealed)),
        interval_score=(high - low + 2 / 0.05 * outside) / scale,
    )


def summarise_scores(backtest: pd.DataFrame) -> pd.DataFrame:
    """Summarise each method over the nowcasts of whose unreported deaths at least half should have come in."""
    mature = backtest[backtest["revealed"] >= _LEAST_REVEALED].assign(size=lambda rows: rows["error"].abs())
    means = {"mean_absolute_error": "size", "bias": "error", "coverage": "covered", "interval_score": "interval_score"}
    summaries = {"nowcasts": ("covered", "size")} | {name: (column, "mean") for name, column in means.items()}
    return mature.groupby(["method", "days"], as_index=False).agg(**summaries)


def choose_headline(backtest: pd.DataFrame) -> tuple[str, str]:
    """Return the method, and why.

    `history` sees the delay directly, so it stands unless the other has done clearly better.
    """
    scores = pd.DataFrame()
    if len(backtest):
        mature = backtest[(backtest["revealed"] >= _LEAST_REVEALED) & (backtest["days"] == HEADLINE_DAYS)]
        scores = mature.pivot(index="nowcast_date", columns="method", values="interval_score")
    both = scores.reindex(columns=[HISTORY, SINGLE_EXTRACT]).dropna().tail(24)
    if len(both) < LEAST_NOWCASTS:
        return HISTORY, "it sees the delay directly, and too few earlier nowcasts can yet be scored to say otherwise"
    history, single = both.mean()
    evidence = (
        f"over {len(both)} earlier nowcasts the mean interval score, where less is better, is "
        f"{history:.0%} for history and {single:.0%} for single_extract"
    )
    return SINGLE_EXTRACT if single < _CLEARLY_BETTER * history else HISTORY, evidence


def fitted_against_ratio(ratio: pd.DataFrame, gap_days: int, decays: pd.Series, learned: pd.DataFrame) -> pd.DataFrame:
    """Return each ρ of the previous extract, beside the R(s) that this one shows (Delays Figure 13).

    This extract is incomplete too, so it is `implied_ratio`, ρ(s) / ρ(s + gap), that R(s) should follow.
    """
    ratio = ratio[ratio["years_before"] <= 2]
    years, frames = ratio["years_before"].to_numpy() + np.array([[0], [gap_days / DAYS_IN_YEAR]]), []
    shares = {
        method: OBNR_FUNCTIONS[obnr_function_of(str(method))].reported_share(years, decay)
        for method, decay in decays.items()
    }
    if len(learned):
        shares[HISTORY] = np.interp(years * DAYS_IN_YEAR, learned["days"], learned["reported_share"])
    for method, (then, now) in shares.items():
        frames.append(
            ratio[["years_before", "ratio"]].assign(method=str(method), reported_share=then, implied_ratio=then / now)
        )
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
