"""The longer view: deaths against the reference table, and the basis with its life expectancy and reserve."""

import pandas as pd

from portmort_pipeline.analysis.ranking import WITHHELD
from portmort_pipeline.basis.actual_expected import REFERENCE
from portmort_pipeline.basis.bases import CREDIBILITY
from portmort_pipeline.basis.headline import TABLE_ALONE
from portmort_pipeline.basis.members import LIVES
from portmort_pipeline.checks.check import WARNING
from portmort_pipeline.findings import (
    Figure,
)
from portmort_pipeline.report.answers.answer import Answer, against_chance
from portmort_pipeline.report.headline_basis import HeadlineBasis, beside_the_reserve, group_name
from portmort_pipeline.report.key_figures import against_table, key_figures
from portmort_pipeline.report.reliability import reasons
from portmort_pipeline.report.results import Results
from portmort_pipeline.statistics.intervals import is_beyond_chance
from portmort_pipeline.wording import counted, listed

MOST_GROUPS_TOLD = 4
_OF_A_BASIS = (Figure.BASIS, Figure.RESERVE, Figure.CREDIBILITY)


def actual_expected(results: Results) -> Answer:
    figures = key_figures(results)
    if "by_lives" not in figures:
        return _without_totals(results)
    cell, ratio = against_table(results, LIVES).iloc[0], figures["by_lives"]
    period, day = results.rows("study", analysis="actual_expected").iloc[0], results.style.day
    words = (
        f"From {day(period['start'])} to {day(period['end'])} the table expected {cell['expected']:,.0f} "
        f"deaths to be reported, and there were {cell['actual']:,.0f}: an A/E of {ratio.with_range}. "
        f"{against_chance(ratio.value, ratio.excludes_one)}"
    )
    if "by_amounts" not in figures:
        return Answer(words, (Figure.AE_BY_LIVES,))
    words += f" Weighted by pension it is {figures['by_amounts'].with_range}."
    return Answer(words, (Figure.AE_BY_LIVES, Figure.AE_BY_AMOUNTS))


def _without_totals(results: Results) -> Answer:
    """The fitted basis needs no model of the papers', and so has an A/E where deaths are too few to fit one."""
    if len(results.rows("actual_expected", against=REFERENCE)):  # made, and then withheld as absurd
        return Answer.unknown(results, Figure.AE_BY_LIVES)
    for row in results.rows("credibility", group="all", weighting=LIVES).dropna(subset="ratio").to_dict("records"):
        words = (
            f"Outside shocks the table expected {row['expected']:,.1f} deaths, against "
            f"{counted(row['deaths'], 'death', 'deaths')} on file: an A/E of {row['ratio']:.0%}. "
            f"{against_chance(row['ratio'], is_beyond_chance(row['deaths'], row['expected']))}"
        )
        return Answer(words, (Figure.CREDIBILITY,))
    if results["reference_rates"].empty and len(results["actual_expected"]):
        return Answer("No standard table has been chosen to compare them with.", detail="Set reference_tables.")
    return Answer.unknown(results, Figure.AE_BY_LIVES)


def basis_and_reserve(results: Results) -> Answer:
    if (basis := HeadlineBasis.of(results)) is None:
        withheld = reasons(results["reliability"], _OF_A_BASIS, WITHHELD)
        detail = " ".join(withheld or results.notes("scaled_table")[:1])
        return Answer("No life expectancy or reserve can be relied on.", _OF_A_BASIS, WARNING, detail)
    if basis.is_on_tables:
        groups = basis.rates.drop_duplicates("group").head(MOST_GROUPS_TOLD).to_dict("records")
        scales = listed(f"{each['percentage']:.0f}% for {group_name(each['group'])}" for each in groups)
        fitted = ", fitted to the members' experience" * (basis.valuation["basis"] == CREDIBILITY)
        words = f"The basis is the standard table{fitted}. It comes to {scales}."
    else:
        words = "The basis is drawn from the members' own experience."
    words = " ".join([words, *results.told(TABLE_ALONE)])
    if at_65 := basis.at_65.head(MOST_GROUPS_TOLD).to_dict("records"):
        years = listed(f"{each['life_expectancy']:.1f} years for {group_name(each['group'])}" for each in at_65)
        words += f" Life expectancy at 65 is {years}."
    figures = key_figures(results)
    if "reserve" not in figures:
        future = "no " * pd.isna(basis.valuation["improvement"])
        words += f" That allows for {future}future improvement."
        return Answer(f"{words} The file has no pension amounts, so there is no reserve in money.", basis.figures)
    words += f" The reserve is {figures['reserve'].with_range}, {basis.assumptions}."
    if (unreported := figures["unreported_reserve"]).value:
        words += f" That is {figures['in_force_reserve'].shown} for the members on file, "
        words += f"less {unreported.shown} for deaths not yet reported."
    return Answer(" ".join([words, *beside_the_reserve(results)]), basis.figures)
