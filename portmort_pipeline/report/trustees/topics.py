"""What the summary says under each answer: what lies behind it, and what always limits it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import pandas as pd

from portmort_pipeline.basis.actual_expected import REFERENCE
from portmort_pipeline.basis.bases import COHORT, PERIOD
from portmort_pipeline.basis.headline import BASIS_LEAVES_OUT
from portmort_pipeline.basis.tables.groups import EVERYONE
from portmort_pipeline.findings import Level
from portmort_pipeline.report.answers import basis, changes, data, recent
from portmort_pipeline.report.answers.answer import Answer
from portmort_pipeline.report.blocks import Block
from portmort_pipeline.report.headline_basis import HeadlineBasis
from portmort_pipeline.report.key_figures import key_figures
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.trustees.charts import deaths_chart, years_chart
from portmort_pipeline.wording import listed, long_date

_WEEKLY_DEATHS_FOR_AN_ALARM = 10  # the alarm misses most shocks at about one death a day


class Limit(NamedTuple):
    """On trust in an answer, though nothing is wrong with the data."""

    words: str


Support = Iterator[Block | Limit]


def _period(results: Results) -> Support:
    if "pension" in key_figures(results) and not results.money.currency:
        yield "Sums of money are in the currency of the file."


def _standing(results: Results) -> Support:
    if len(results["standing"]):
        yield deaths_chart(results)
        yield Limit("Normal is this portfolio's own usual level. The latest weeks include deaths that are estimated.")


def _unreported(results: Results) -> Support:
    if len(results["unreported"]):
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
    if tables := results["reference_rates"]["table"].unique().tolist()[: basis.MOST_GROUPS_TOLD]:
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
    yield Limit(
        "The range is for what past deaths leave unknown, and not for what the future holds. The reserve leaves out "
        "spouses' pensions that have yet to start, deferred members and expenses."
    )


def _changes(results: Results) -> Support:
    if earlier := results.earlier:
        yield changes.then_and_now(results, earlier)
        yield changes.reserve_steps(results, earlier)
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


TOPICS: dict[Callable[[Results], Answer], Callable[[Results], Support]] = {
    data.period: _period,
    recent.standing: _standing,
    recent.unreported: _unreported,
    recent.shock: _shock,
    basis.actual_expected: _actual_expected,
    basis.basis_and_reserve: _basis,
    changes.changes: _changes,
    data.trust: _trust,
}
