"""The head of the index: totals in each currency, the pooled experience and profit, and a funnel plot."""

from collections.abc import Mapping
from dataclasses import dataclass

import msgspec
import numpy as np
import pandas as pd

from portmort_pipeline.dates import Floats, to_dates, to_days
from portmort_pipeline.monitoring.book import LATEST_MONTHS, Pool
from portmort_pipeline.report.blocks import BLUE, FIGURE, GREY, RED, TEXT, Chart, Listing, Series
from portmort_pipeline.report.key_figures import KeyFigure
from portmort_pipeline.report.results import Results
from portmort_pipeline.statistics.inference import Z_95, excludes_one
from portmort_pipeline.tables import TABLES
from portmort_pipeline.wording import Money, counted, listed, long_period

_TOTALS = {
    "lives": "Lives",
    "pension": "Yearly pensions",
    "reserve": "Reserve",
    "valuation_reserve": "On the valuation bases",
    "unreported_pension": "Yearly pensions of the unreported",
}
_MOST_NAMED = 8


class Contribution(msgspec.Struct):
    """What one portfolio's latest results add to the book."""

    currency: str
    totals: dict[str, float]
    months: dict[str, list[float | None]]  # the columns of `monthly_experience`, with dates as day numbers
    is_marked: bool
    has_omissions: bool  # its reserve has no discount, or no improvement

    @classmethod
    def of(cls, results: Results, figures: Mapping[str, KeyFigure]) -> "Contribution":
        months = results["monthly_experience"]
        months = months.assign(**{name: to_days(months[name]) for name in ("start", "end")}).astype(float)
        return cls(
            results.money.currency,
            {name: figures[name].value for name in _TOTALS if name in figures},
            {str(name): column.tolist() for name, column in months.items()},
            any(figures[name].marked for name in ("reserve", "experience", "profit") if name in figures),
            "reserve" in figures and bool(figures["reserve"].note),
        )


@dataclass(frozen=True)
class Book:
    totals: Listing
    sentences: list[str]
    alarm: str
    funnel: Chart | None


def book(shares: Mapping[str, Contribution]) -> Book:
    """Nothing here feeds back into any portfolio's own results."""
    rows = [(name, *row) for name, each in shares.items() for row in zip(*each.months.values(), strict=True)]
    marked = [name for name, each in shares.items() if each.is_marked]
    caution = [f"The sums include figures with a caution, from {_named(marked)}."] if marked else []
    if omitting := [name for name, each in shares.items() if each.has_omissions]:
        caution.append(f"Reserves have no discount, or no improvement, in {_named(omitting)}.")
    if not rows:
        return Book(_totals(shares), caution, "", None)
    months = pd.DataFrame(rows, columns=["portfolio", *TABLES["monthly_experience"].columns]).set_index("portfolio")
    months = months.astype(float).assign(**{name: to_dates(months[name]) for name in ("start", "end")})
    pool = Pool.of(months.reset_index())
    (ratio, low, high), totals = pool.against_bases(), pool.period.sum()
    sentences = [
        f"From {long_period(pool.start, pool.end)}, in {counted(len(pool.period), 'portfolio', 'portfolios')}, about "
        f"{totals['estimated']:,.0f} died and the valuation bases expected {totals['expected']:,.0f}: "
        f"{ratio:.0%} ({low:.0%} to {high:.0%}). "
        f"A usual season would give {totals['seasonal'] / totals['expected']:.0%}."
    ]
    for currency in sorted({each.currency for each in shares.values()}):
        if found := pool.profit([name for name, each in shares.items() if each.currency == currency]):
            profit, error, chance = map(Money(currency).rounded, found)
            sentences.append(f"The mortality profit was {profit}, ± {error}. Chance alone gives ± {chance}.")
    alarm = ""
    if own := pool.against_own_levels():
        period = long_period(pool.end - pd.DateOffset(months=LATEST_MONTHS), pool.end)
        words = (
            f"From {period} their deaths were {own[0]:.0%} of their own earlier levels ({own[1]:.0%} to {own[2]:.0%})."
        )
        if excludes_one(*own[1:]) and len(pool.latest) > 1:
            alarm = f"{words} That is more than chance and an ordinary good or bad year can explain."
        else:
            sentences.append(words)
    funnel, outside = _funnel(pool, ratio)
    sentences += [f"Outside the funnel: {_named(outside)}."] if outside else []
    if left_out := [name for name in shares if name not in pool.period.index]:
        sentences.append(f"Not pooled, for want of a basis or an extract of about that date: {_named(left_out)}.")
    return Book(_totals(shares), sentences + caution, alarm, funnel if len(pool.period) > 1 else None)


def _totals(shares: Mapping[str, Contribution]) -> Listing:
    rows = []
    for currency in sorted({each.currency for each in shares.values()}):
        own, money = {name: each for name, each in shares.items() if each.currency == currency}, Money(currency)
        row = {"Currency": currency or "Not stated", "Portfolios": f"{len(own):,}"}
        for name, heading in _TOTALS.items():
            values = [each.totals[name] for each in own.values() if name in each.totals]
            total = f"{sum(values):,.0f}" if name == "lives" else money.rounded(sum(values))
            row[heading] = (total + f" (in {len(values)})" * (len(values) < len(own))) * bool(values)
        rows.append(row)
    table = pd.DataFrame(rows)
    columns = {name: (name, TEXT if name == "Currency" else FIGURE) for name in table.columns}
    return Listing("Totals, at each portfolio's latest extract", table, columns)


def _funnel(pool: Pool, centre: float) -> tuple[Chart, list[str]]:
    """Return the plot, and the portfolios outside its limits. That allows for each one's bar, of its unreported."""
    rows = pool.period[pool.period["expected"] > 0]
    ratios, bars = rows["estimated"] / rows["expected"], Z_95 * rows["error"] / rows["expected"]

    def limits(expected: Floats) -> Floats:
        """The square root of a Poisson count has a standard deviation of one half."""
        return np.maximum(centre**0.5 + np.c_[[-Z_95, Z_95]] / (2 * np.sqrt(expected)), 0) ** 2

    def points(name: str, own: pd.Series, colour: str) -> Series:
        ends = (ratios - bars)[own].clip(lower=0), (ratios + bars)[own]
        return Series(name, rows["expected"][own], ratios[own], "points", colour, ends)

    low, high = np.hypot(limits(rows["expected"].to_numpy()) - centre, bars.to_numpy())
    outside = ~ratios.between(centre - low, centre + high)
    sizes = np.geomspace(rows["expected"].min() / 1.5, rows["expected"].max() * 1.5, 40)
    series = [
        Series("Pooled, ± chance", sizes, np.full(len(sizes), centre), colour=GREY, band=tuple(limits(sizes))),
        points("Within", ~outside, BLUE),
        points("Outside", outside, RED),
    ]
    chart = Chart("Each portfolio against its valuation basis", "A/E", series, "Deaths expected", ".0%", log_x=True)
    return chart, [f"{name} ({each:.0%})" for name, each in ratios[outside].sort_values().items()]


def _named(names: list[str]) -> str:
    return listed(names if len(names) <= _MOST_NAMED else [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} more"])
