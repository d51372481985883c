"""The answer to "is it us, or is it everyone?", and its chart."""

from typing import Any

import numpy as np
import pandas as pd

from portmort_pipeline.nowcasting.against_population import BOTH, EVERYONE, NEITHER, NOT_USED, THEM, US, USED
from portmort_pipeline.report.blocks import BLUE, ORANGE, Chart, Series
from portmort_pipeline.report.key_figures import against_normal
from portmort_pipeline.report.results import Results
from portmort_pipeline.statistics.inference import poisson_interval
from portmort_pipeline.thresholds import PEAK_WEEKS, RECENT_WEEKS

_VERDICTS = {
    US: "It is us.",
    EVERYONE: "It is everyone.",
    BOTH: "Both: the population has moved, and the members have moved further.",
    THEM: "The population has moved, and the members have not followed it.",
    NEITHER: "Neither stands out: the population is near normal, and the members are in line with it.",
}
_LEGIBLE_DEATHS = 40  # in one period: with fewer, chance alone moves it by a third
_MOST_PERIODS = 30


def has_population(results: Results) -> bool:
    return bool(results["findings"]["kind"].isin([USED, NOT_USED]).any())


def population_words(results: Results) -> str:
    """Lead with a period in which the members differ; or else with the one that the standing is given for."""
    if (rows := results["population"]).empty:
        why = results.told(NOT_USED) or ["The population's deaths end too early, or the members' are too few, to say."]
        return f"Not known. {why[0]}"
    is_own, is_usual = rows["cause"].isin([US, THEM, BOTH]), rows["weeks"].isin(against_normal(results)["weeks"])
    row = rows.iloc[int((2 * is_own + is_usual).argmax())]
    return (
        f"{_VERDICTS[row['cause']]} In the last {row['weeks']} weeks the population's deaths were "
        f"{row['population']:.0%} of normal, which implies {row['implied']:.0%} for the members. Theirs were "
        f"{row['ratio']:.0%} ({row['low']:.0%} to {row['high']:.0%})."
    )


def in_periods(weeks: pd.DataFrame) -> tuple[int, Any]:
    """Return a number of weeks that holds enough deaths, and the latest rows of `excess` in periods of so many."""
    weeks = weeks[1:]  # the first may be short
    span = PEAK_WEEKS if PEAK_WEEKS * weeks["baseline"].tail(52).mean() >= _LEGIBLE_DEATHS else RECENT_WEEKS
    weeks = weeks.tail(span * min(len(weeks) // span, _MOST_PERIODS))
    return span, weeks.groupby(np.arange(len(weeks)) // span)


def population_chart(results: Results) -> Chart:
    if results["population_level"].empty:
        return Chart("", "", [])
    span, periods = in_periods(results["excess"].merge(results["population_level"], how="left", on="week_end"))
    sums, means = periods[["estimated", "low", "high", "baseline"]].sum(), periods[["week_end", "level"]].mean()
    deaths, normal = sums["estimated"].to_numpy(), sums["baseline"].to_numpy()
    by_chance = np.array(poisson_interval(deaths, np.ones(len(deaths)))) - deaths
    below, above = np.hypot(by_chance, sums[["low", "high"]].to_numpy().T - deaths)
    band = (deaths - below).clip(0) / normal, (deaths + above) / normal
    series = [
        Series("The members, ± chance", means["week_end"], deaths / normal, "points", BLUE, band),
        Series("The population", means["week_end"], means["level"], colour=ORANGE),
    ]
    return Chart(
        f"Deaths against normal, in each {span} weeks", "Of normal", series, y_format=".0%", levels=[1], wide=True
    )
