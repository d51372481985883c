"""The longer view: deaths against the reference table, and the basis with its life expectancy and reserve."""

from portmort_pipeline.basis.actual_expected import REFERENCE
from portmort_pipeline.basis.model_points import LIVES
from portmort_pipeline.cautions import Figure
from portmort_pipeline.checks.check import WARNING
from portmort_pipeline.report.answers.answer import Answer, against_chance, counted, listed
from portmort_pipeline.report.key_figures import against_table, key_figures
from portmort_pipeline.report.recommended import LeadingBasis, group_name
from portmort_pipeline.report.reliability import WITHHELD, reasons
from portmort_pipeline.report.results import Results
from portmort_pipeline.statistics.intervals import is_beyond_chance
from portmort_pipeline.store.tables import INFO

MOST_GROUPS_TOLD = 4
_OF_A_BASIS = (Figure.BASIS, Figure.RESERVE, Figure.CREDIBILITY)


def actual_expected(results: Results) -> Answer:
    figures = key_figures(results)
    if "by_lives" not in figures:
        return _without_totals(results)
    cell, ratio = against_table(results, LIVES).iloc[0], figures["by_lives"]
    period = results.rows("study", analysis="actual_expected").iloc[0]
    words = (
        f"From {period['start']:%Y-%m-%d} to {period['end']:%Y-%m-%d} the table expected {cell['expected']:,.0f} "
        f"deaths, and there were {cell['actual']:,.0f}: an A/E of {ratio.with_range}. "
        f"{against_chance(ratio.value, ratio.excludes_one)}"
    )
    if "by_amounts" not in figures:
        return Answer(words, (Figure.AE_BY_LIVES,))
    words += f" Weighted by pension it is {figures['by_amounts'].with_range}."
    return Answer(words, (Figure.AE_BY_LIVES, Figure.AE_BY_AMOUNTS))


def _without_totals(results: Results) -> Answer:
    """The scaled table needs no model, and so has an A/E where deaths are too few to fit one."""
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
    if (basis := LeadingBasis.of(results)) is None:
        withheld = reasons(results["reliability"], _OF_A_BASIS, WITHHELD)
        detail = " ".join(withheld or results.notes("scaled_table")[:1])
        return Answer("No life expectancy or reserve can be relied on.", _OF_A_BASIS, WARNING, detail)
    row, at_65 = basis.valuation, basis.at_65.head(MOST_GROUPS_TOLD).to_dict("records")
    if basis.is_scaled_table:
        groups = basis.rates.drop_duplicates("group").head(MOST_GROUPS_TOLD).to_dict("records")
        scales = listed(f"{each['percentage']:.0f}% for {group_name(each['group'])}" for each in groups)
        words = f"The standard table, scaled to {scales}, is recommended."
    elif row["recommended"]:
        words = "The portfolio's own experience is recommended, as it has deaths enough."
    else:
        words = "The portfolio's own experience is too thin to rely on alone, so these figures are only a guide."
    if at_65:
        years = listed(f"{each['life_expectancy']:.1f} years for {group_name(each['group'])}" for each in at_65)
        words += f" Life expectancy at 65 is {years}."
    if reserve := key_figures(results).get("reserve"):
        discount = f"discounted at {row['discount_rate']:.2%} a year" if row["discount_rate"] else "not discounted"
        words += f" The reserve is {reserve.with_range}, {discount}."
    else:
        words += " The file has no pension amounts, so there is no reserve in money."
    detail = (
        "" if row["recommended"] else "A scaled table is safer, and needs reference_tables that suit all the lives."
    )
    return Answer(
        f"{words} The basis allows for {basis.improvement}.",
        basis.figures,
        INFO if row["recommended"] else WARNING,
        detail,
    )
