"""summary.html, for trustees: what needs doing, and then each answer with its notes, its support and its limits."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from portmort_pipeline.basis.actual_expected import REFERENCE
from portmort_pipeline.basis.bases import COHORT, PERIOD
from portmort_pipeline.basis.headline import BASIS_LEAVES_OUT
from portmort_pipeline.basis.tables.choice import EVERYONE
from portmort_pipeline.checks.check import WARNING
from portmort_pipeline.findings import Level
from portmort_pipeline.report.answers import (
    MOST_GROUPS_TOLD,
    QUESTIONS,
    Answer,
    actual_expected,
    against_basis,
    asked,
    basis_and_reserve,
    changes,
    period,
    profit,
    shock,
    standing,
    trust,
    unreported,
    us_or_everyone,
)
from portmort_pipeline.report.blocks import BLUE, ORANGE, Block, Chart, Section, Series, with_content
from portmort_pipeline.report.board import (
    actions,
    drift_chart,
    experience_listing,
    movement_listing,
    power_words,
    quarters_chart,
    tracing_words,
)
from portmort_pipeline.report.key_figures import HeadlineBasis, key_figures, tiles
from portmort_pipeline.report.population import in_periods, population_chart
from portmort_pipeline.report.rendering import render
from portmort_pipeline.report.results import Results, for_trustees
from portmort_pipeline.report.sections import SECTIONS
from portmort_pipeline.report.sections.basis import ratio_chart
from portmort_pipeline.statistics.inference import Z_95
from portmort_pipeline.wording import listed, long_date

_MOST_CAUTIONS, _MOST_IN_ALL = 3, 6  # written out, which keeps the worst of files to four pages

_ONE_DAY = timedelta(days=1)

_WEEKLY_DEATHS_FOR_AN_ALARM = 10  # the alarm misses most shocks at about one death a day


@dataclass(frozen=True)
class Cautions:
    new: dict[int, str]
    earlier: str  # the numbers of those already given
    untold: int


def summary_page(results: Results, restated: str | None = None) -> str:
    results, topics, told = replace(results, for_trustees=True), [], list[str]()
    for question in [each for each in asked(results) if each in TOPICS]:
        supports, section = TOPICS[question]
        answer, support = question(results), list(supports(results))
        cautions = _cautions(results, answer, told)
        told += cautions.new.values()
        topics.append(
            {
                "question": QUESTIONS[question],
                "answer": answer.words,
                "level": WARNING if cautions.new or cautions.earlier else answer.level,
                "blocks": with_content(each for each in support if not isinstance(each, Limit)),
                "limits": [each.words for each in support if isinstance(each, Limit)],
                "cautions": cautions,
                "anchor": section.anchor,
            }
        )
    return render(
        "summary.html",
        key=results.key,
        restated=restated,
        actions=actions(results),
        tiles=tiles(key_figures(results)),
        topics=topics,
        has_tracing=len(results["tracing_totals"]),
    )


def _cautions(results: Results, answer: Answer, told: list[str]) -> Cautions:
    own = for_trustees(results["reliability"], answer.figures)
    new, earlier = [each for each in own if each not in told], [told.index(each) + 1 for each in own if each in told]
    most = min(_MOST_CAUTIONS, max(_MOST_IN_ALL - len(told), 1))
    return Cautions(
        dict(enumerate(new[:most], start=len(told) + 1)),
        f"note{'s' * (len(earlier) > 1)} {listed(map(str, sorted(earlier)))}" if earlier else "",
        max(len(new) - most, 0),
    )


def deaths_chart(results: Results) -> Chart:
    span, periods = in_periods(results["excess"])
    totals = dict.fromkeys(["reported", "estimated", "baseline"], "sum")
    bars = periods.agg(totals | {"week_end": "mean"})
    normal, dates = bars["baseline"].to_numpy(float), bars["week_end"]
    # The square root of a Poisson count has a standard deviation of one half.
    low, high = (np.maximum(normal**0.5 + z / 2, 0) ** 2 for z in (-Z_95, Z_95))
    series = [
        Series("Not yet reported", dates, bars["estimated"], "bars", BLUE),
        Series("Reported", dates, bars["reported"], "bars", "#b4bfca"),
        Series("Normal, ± chance", dates, normal, colour=ORANGE, band=(low, high)),
    ]
    return Chart(f"Deaths in each {span} weeks", "Deaths", series)


def years_chart(results: Results) -> Chart:
    """Part of a year has only its own seasons, and would look unusual against a table that has none."""
    cells = results.rows("actual_expected", against=REFERENCE, dimension="year")
    for dates in results.rows("study", analysis="actual_expected").to_dict("records") if len(cells) else []:
        first, end = (dates["start"] - _ONE_DAY).year + 1, dates["end"].year
        cells = cells[cells["cell"].astype(int).between(first, end - 1)]
    if cells.empty:
        return Chart("", "", [])
    chart = ratio_chart(cells, "year", results.money)
    names = {"By lives": "By number of deaths", "By amounts": "Weighted by pension"}
    series = [replace(each, name=names[each.name]) for each in chart.series[::-1]]
    title = "Each whole year, with the range of chance"
    return replace(chart, title=title, series=series, y_format=".0%")


class Limit(NamedTuple):
    """A limit on trust in an answer, though nothing is wrong with the data."""

    words: str


Support = Iterator[Block | Limit]


def _period(results: Results) -> Support:
    if "pension" in key_figures(results) and not results.money.currency:
        yield "Sums of money are in the currency of the file."


def _against_basis(results: Results) -> Support:
    if results["experience"].empty:
        return
    row = results["valuation_basis"].iloc[0]
    yield (
        f"The valuation basis is {row['basis']}, since {long_date(row['since'])}."
        if row["stated"]
        else f"No valuation basis has been stated, so it is taken to be {row['basis']}."
    ) + " With fewer deaths than it expects, the pensions cost more."
    yield quarters_chart(results)
    yield drift_chart(results)
    yield from map(Limit, power_words(results))


def _profit(results: Results) -> Support:
    yield experience_listing(results, quarters=4)


def _standing(results: Results) -> Support:
    if len(results["standing"]):
        yield deaths_chart(results)
        yield Limit("Normal is this portfolio's own usual level. The latest weeks include deaths that are estimated.")


def _population(results: Results) -> Support:
    yield population_chart(results)
    if len(results["population"]):
        yield Limit("A new difference shows late. A change that has lasted over a year becomes part of normal.")


def _unreported(results: Results) -> Support:
    if len(results["unreported"]):
        yield from tracing_words(results)
        yield Limit(
            "Deaths reach the administrator late, so this is an estimate, made from how quickly they usually do. It "
            "cannot see deaths that nobody ever reports."
        )


def _shock(results: Results) -> Support:
    if len(weeks := results["excess"].tail(52)):
        small = weeks["baseline"].mean() < _WEEKLY_DEATHS_FOR_AN_ALARM
        yield Limit(
            "A shock is a spell of deaths well beyond a hard winter's. "
            + (
                "With so few deaths a week, even a pandemic may not show."
                if small
                else "A new one takes weeks to show."
            )
        )


def _actual_expected(results: Results) -> Support:
    if tables := results["reference_rates"]["table"].unique().tolist()[:MOST_GROUPS_TOLD]:
        yield (
            f"The standard {'tables are' if tables[1:] else 'table is'} {listed(tables)}. A/E is actual deaths over "
            "expected: above 100%, members die sooner than the table assumes, and their pensions cost less."
        )
    if results.rows("actual_expected", against=REFERENCE)["ratio"].notna().any():
        yield years_chart(results)
        yield Limit(
            "A/E counts the deaths in any shock. It expects only the deaths that would have been reported by now."
        )


def _basis(results: Results) -> Support:
    if (basis := HeadlineBasis.of(results)) is None:
        return
    row, left_out = basis.valuation, results.rows("study", analysis=BASIS_LEAVES_OUT)
    if pd.notna(row["model"]):
        words = f"The basis takes the level of mortality at {long_date(results['basis']['reference_date'].iloc[0])}."
    else:
        words = "The basis takes today's level of mortality, over a whole year."
    if len(left_out):
        last_days = left_out["end"] - pd.Timedelta(days=1)
        periods = map(" to ".join, zip(left_out["start"].map(long_date), last_days.map(long_date), strict=True))
        words += f" It leaves out {listed(periods)}, for the pandemic or another shock."
    if basis.is_on_tables:
        words += " With few deaths it stays near the table, as much of any difference would be chance."
    yield words
    if not basis.in_money:
        return
    words = f"The reserve is the value on {long_date(row['date'])} of the pensions then in payment."
    if row["projection"] == COHORT:
        period = results.rows("valuations", basis=row["basis"], group=EVERYONE, projection=PERIOD)["reserve"].item()
        words += f" Future improvement makes up {results.money.rounded(row['reserve'] - period)} of it."
    yield words
    yield movement_listing(results)
    yield Limit(
        "The range is for what past deaths leave unknown, and not for what the future holds. The reserve leaves out "
        "spouses' pensions that have yet to start, deferred members and expenses."
    )


def _changes(results: Results) -> Support:
    if earlier := results.earlier:
        moved = _study_start_moved(earlier, results)
        words = "A/E, life expectancy and the basis move as new and late deaths come in"
        words += ", and here also because the study now starts on another date." if moved else "."
        yield Limit(f"{words} A move that is small beside a figure's range is no sign of a trend.")


def _study_start_moved(earlier: Results, results: Results) -> bool:
    days = {day for each in (earlier, results) for day in each.rows("study", analysis="models")["start"].dropna()}
    return len(days) == 2


def _trust(results: Results) -> Support:
    if results.is_blocked:
        yield from results.ranked(Level.BLOCKED)["for_trustees"]
        yield "Nothing is lost. Once the file is corrected, or the actuary accepts its faults, it can be run again."
        return
    # A warning that marks no figure, such as one from the actuary's own tests, has no other place.
    warnings = results.ranked(Level.WARNING)["for_trustees"]
    yield from warnings[~warnings.isin(results["reliability"]["for_trustees"])]
    if len(results.ranked(Level.WARNING, Level.ACTION)):
        yield "Any warning that bears on a figure here is set beside it. The actuary's report gives them all in full."
    yield Limit(
        "The checks look for patterns. They cannot show that each record is right, or find a few lost deaths, or "
        "members who were never on the file."
    )


# Each with what supports its answer, and the section of the report that has the detail.
TOPICS: dict[Callable[[Results], Answer], tuple[Callable[[Results], Support], Section]] = {
    against_basis: (_against_basis, SECTIONS["Against the valuation basis"]),
    profit: (_profit, SECTIONS["Against the valuation basis"]),
    basis_and_reserve: (_basis, SECTIONS["Basis and reserve"]),
    standing: (_standing, SECTIONS["Excess deaths"]),
    us_or_everyone: (_population, SECTIONS["Against the population"]),
    unreported: (_unreported, SECTIONS["Unreported deaths"]),
    shock: (_shock, SECTIONS["Excess deaths"]),
    actual_expected: (_actual_expected, SECTIONS["Actual against expected"]),
    changes: (_changes, SECTIONS["Since the last extract"]),
    trust: (_trust, SECTIONS["Data quality"]),
    period: (_period, SECTIONS["Data quality"]),
}
