"""The month's questions, each with its answer and any mark on it."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from portmort_pipeline.analysis.ranking import WITHHELD
from portmort_pipeline.basis.actual_expected import REFERENCE
from portmort_pipeline.basis.bases import CREDIBILITY
from portmort_pipeline.basis.headline import TABLE_ALONE
from portmort_pipeline.basis.members import LIVES
from portmort_pipeline.checks.catalogue import CHECKS
from portmort_pipeline.checks.check import ERROR, WARNING
from portmort_pipeline.checks.estimates import basis_drift
from portmort_pipeline.checks.series import new_year_spike, single_day_spike
from portmort_pipeline.checks.succession import follows_on, vanished_members
from portmort_pipeline.extracts.audit import REJECTED
from portmort_pipeline.extracts.validation import EXACT_COPY
from portmort_pipeline.findings import Figure, Level, Owner
from portmort_pipeline.monitoring.experience import NO_EXPERIENCE
from portmort_pipeline.nowcasting.against_population import USED
from portmort_pipeline.nowcasting.delay import SINGLE_EXTRACT
from portmort_pipeline.nowcasting.excess import describe_shock, recent_shocks
from portmort_pipeline.report.blocks import FIGURE, TEXT, Listing
from portmort_pipeline.report.board import CAUSES, actions, drift_words
from portmort_pipeline.report.key_figures import (
    OF_EXPERIENCE,
    OF_PROFIT,
    HeadlineBasis,
    KeyFigure,
    against_normal,
    against_table,
    beside_the_reserve,
    group_name,
    key_figures,
    leading,
)
from portmort_pipeline.report.population import has_population, population_words
from portmort_pipeline.report.results import Results, reasons
from portmort_pipeline.statistics.inference import is_beyond_chance
from portmort_pipeline.study.period import PERIOD, UNUSABLE
from portmort_pipeline.tables import INFO, SKIPPED
from portmort_pipeline.thresholds import TOLERABLE_SHARE
from portmort_pipeline.wording import counted, listed, long_date

_SPIKES = {new_year_spike.name, single_day_spike.name}
_LEAST_SHARE_ON_FILE = 0.25  # below it, the estimate is mostly the normal deaths themselves
_FEW_DEATHS = 10  # in whole numbers, 3.4 over 4.7 would read "3 against 5: 72%"

MOST_GROUPS_TOLD = 4
_OF_A_BASIS = (Figure.BASIS, Figure.RESERVE, Figure.CREDIBILITY)

_NOT_COMPARED = ("in_force_reserve", "unreported_reserve", "duration", "experience", "experience_by_amounts", "profit")
_MOST_UNTESTED = 3  # as on the first extract of a small scheme
_STEPS_OF_THE_DATA = ("raw_extract", "validated_policies", "deduplicated_lives")


@dataclass(frozen=True)
class Answer:
    words: str
    figures: tuple[Figure, ...] = ()  # whose cautions belong beside it
    level: str = INFO
    detail: str = ""  # for the actuary: the trustees' summary leaves it out

    @classmethod
    def unknown(cls, results: Results, *figures: Figure) -> "Answer":
        return cls("Not known.", figures, WARNING, " ".join(reasons(results["reliability"], figures, WITHHELD)))


def against_chance(ratio: float, beyond_chance: bool) -> str:
    if beyond_chance:
        return f"That is {'higher' if ratio > 1 else 'lower'} than chance can explain."
    return "No difference shows." if round(ratio, 2) == 1 else "Chance could explain the difference."


def what_to_do(results: Results) -> Answer:
    if not (found := actions(results)):
        return Answer("Nothing needs doing.")
    return Answer(" ".join(f"{owner}: {' '.join(lines)}" for owner, lines in found.items()), level=WARNING)


def against_basis(results: Results) -> Answer:
    if "experience" not in (figures := key_figures(results)):
        return _no_experience(results)
    ratio, row = figures["experience"], leading(results, "experience", LIVES).iloc[0]
    words = (
        f"From {ratio.period} about {row['estimated']:,.0f} died ({row['reported']:,.0f} on file), and the basis "
        f"expected {row['expected']:,.0f}: {ratio.with_range}."
    )
    words += f" A usual season would give {ratio.usual:.0%}." * (ratio.usual != 1)
    words += f" {against_chance(ratio.value / ratio.usual, ratio.excludes_one)}"
    if "experience_by_amounts" in figures:
        words += f" Weighted by pension it is {figures['experience_by_amounts'].with_range}."
    has_drifted = basis_drift.name in set(results["findings"]["kind"])
    return Answer(f"{words} {drift_words(results)}".strip(), OF_EXPERIENCE, WARNING if has_drifted else INFO)


def _no_experience(results: Results) -> Answer:
    if told := results.told(NO_EXPERIENCE):
        return Answer(f"Not known. {told[0]}")
    for since in results["valuation_basis"]["since"].dropna():
        return Answer(f"The valuation basis starts on {long_date(since)}, so there is nothing to compare yet.")
    return Answer("Not known.", detail=" ".join(results.notes("basis_experience", SKIPPED)))


def profit(results: Results) -> Answer:
    if "profit" not in (figures := key_figures(results)):
        lacks = (
            "the pensions of the living and the dead" if "experience" in figures else "deaths against a valuation basis"
        )
        return Answer(f"Not known. It needs {lacks}.")
    row, figure, sum_of = leading(results, "mortality_profit").iloc[0], figures["profit"], results.money.rounded
    outcome = f"a {'loss' if row['profit'] < 0 else 'profit'} of {sum_of(abs(row['profit']))}"
    words = (
        f"From {figure.period} deaths released {sum_of(row['released'])} of the reserve, and the basis expected "
        f"{sum_of(row['expected_release'])}: {outcome}. Once all are reported it should lie from {figure.range}. "
        f"Chance alone gives up to {sum_of(row['chance'])} either way"
    )
    if abs(row["seasonal"]) > TOLERABLE_SHARE * row["expected_release"]:
        words += f", and a usual season gives {sum_of(row['seasonal'])}"
    return Answer(f"{words}.", OF_PROFIT)


def standing(results: Results) -> Answer:
    if results["standing"].empty:
        return Answer.unknown(results, Figure.EXCESS)
    row = against_normal(results).iloc[0]
    form = ",.1f" if row["normal"] < _FEW_DEATHS and pd.notna(row["ratio"]) else ",.0f"
    died = f"About {row['estimated']:{form}} died in the last {row['weeks']} weeks ({row['reported']:,} on file)"
    if pd.isna(row["ratio"]):
        return Answer(f"{died}: too few are expected to say more.", (Figure.EXCESS,))
    words = (
        f"{died}, against a normal {row['normal']:{form}} for these ages and this season: {row['ratio']:.0%} of normal "
        f"({row['low']:.0%} to {row['high']:.0%}). {against_chance(row['ratio'], row['beyond_chance'])}"
    )
    if not row["beyond_chance"] and row["reported"] < _LEAST_SHARE_ON_FILE * row["estimated"]:
        words += " But so few are on file yet that a real change could be hidden."
    if row["beyond_chance"] and row["ratio"] < 1:
        words += " Either mortality has fallen, or deaths are being reported more slowly."
    return Answer(words, (Figure.EXCESS,), WARNING if row["beyond_chance"] else INFO)


def us_or_everyone(results: Results) -> Answer:
    words = population_words(results)
    if len(results["population"]) and basis_drift.name in set(results["findings"]["kind"]):
        words += " The population's hard and mild spells do not explain the longer drift from the valuation basis."
    return Answer(words, (Figure.EXCESS,), detail=" ".join(results.told(USED)))


def unreported(results: Results) -> Answer:
    if results["unreported"].empty:
        return Answer.unknown(results, Figure.NOWCAST)
    row, money = results["unreported"].iloc[0], results.money
    words = f"About {row['deaths']:,.0f} ({row['deaths_low']:,.0f} to {row['deaths_high']:,.0f})"
    words += " among the last year's." if row["days"] == 365 else "."
    if suspended := row.get("suspended"):
        words += f" They include about {row['suspended_deaths']:,.0f} of the {suspended:,} with suspended pensions."
    if row["pension"] > 0:
        in_payment = money.rounded(row["pension"] - row.get("suspended_pension", 0))
        words += (
            f" {'Other' if suspended else 'Their'} pensions of about {in_payment} a year are still in payment, and "
            f"about {money.rounded(row['overpaid'])} has been overpaid so far."
        )
    if pd.notna(row.get("hidden_deaths")):
        words += f" About {row['hidden_deaths']:,.0f} of these deaths will come to light only when traced."
    if (
        row["method"] == SINGLE_EXTRACT
        and results.rows("reliability", source="obnr_adjusted_hazards", figure=Figure.NOWCAST.value).empty
    ):
        words += " This rests on one extract, which cannot tell a recent change in mortality from one in reporting."
    return Answer(words, (Figure.NOWCAST, Figure.UNREPORTED_PENSION))


def shock(results: Results) -> Answer:
    if results["excess"].empty:
        return Answer.unknown(results, Figure.EXCESS)
    if len(recent := recent_shocks(results["excess_peaks"], results.extract_date)):
        return Answer(f"Yes. {describe_shock(recent.iloc[-1], results.style)}.", (Figure.EXCESS,), WARNING)
    words = "None shows in the last three months."
    spiked = set(results["findings"]["kind"]) & _SPIKES
    if spiked and len(results["excess_peaks"]):
        return Answer(
            f"{words} Earlier shocks cannot be told from the deaths that heap on single days.", (Figure.EXCESS,)
        )
    for peak in results["excess_peaks"].tail(1).to_dict("records"):
        words += (
            f" The latest spell of high mortality peaked in {peak['peak']:%B %Y}, and over its worst four weeks "
            f"averaged {peak['against_normal']:.0%} of normal."
        )
    return Answer(words, (Figure.EXCESS,))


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
    if "valuation_reserve" in figures:
        words += f" On the valuation basis it is {figures['valuation_reserve'].shown}."
    return Answer(" ".join([words, *beside_the_reserve(results)]), basis.figures)


def changes(results: Results) -> Answer:
    if results.earlier is None:
        return Answer("There is no earlier extract to compare with.")
    now, then, sentences = key_figures(results), key_figures(results.earlier), []
    if "lives" in now and "lives" in then:
        deaths = _more(now["deaths"].value - then["deaths"].value, "death", "deaths")
        lives = _more(now["lives"].value - then["lives"].value, "life", "lives")
        since = long_date(results.earlier.extract_date)
        sentences.append(
            f"Since {since} there {'is' if deaths.startswith('1 ') else 'are'} {deaths} on file and {lives} in force."
        )
    for row in results["delay_summary"].to_dict("records"):
        policies = counted(row["type_c"], "policy", "policies")
        which = f"On {policies} a death" if row["type_c"] else "No death"
        sentences.append(f"{which} from before that date has come to light.")
        if altered := [
            f"{row[kind]:,.0f} {kind}" for kind in ("reversed", "redated", "vanished") if (row[kind] or 0) > 0
        ]:
            sentences.append(f"Deaths altered: {', '.join(altered)}.")
    if "reserve" in now and "reserve" in then:
        sentences.append(_reserve_moved(results, now["reserve"].value / then["reserve"].value - 1))
    return Answer(" ".join(sentences) or "The two extracts cannot be compared.", (Figure.DELAY,))


def _reserve_moved(results: Results, change: float) -> str:
    def way(change: float) -> str:
        return f"{'down' if change < 0 else 'up'} {abs(change):.2%}"

    if (steps := results["reserve_movement"]).empty:
        return f"The reserve is {way(change)}. The two were not valued alike, so the causes cannot be told apart."
    own, lines = steps["reserve"].iloc[-1] / steps["reserve"].iloc[0] - 1, steps[1:]
    is_locked = results["valuation_basis"]["basis"].notna().any()
    words = f"The reserve is {way(change)}" + f". On the valuation basis it is {way(own)}" * bool(is_locked)
    return f"{words}, and the largest cause is {CAUSES[lines['cause'].iloc[(lines['change'] * own).argmax()]]}."


def then_and_now(results: Results, earlier: Results) -> Listing:
    now, then = key_figures(results), key_figures(earlier)
    now = {name: each for name, each in now.items() if name not in _NOT_COMPARED}
    rows = [(_labelled(each), then[name].shown if name in then else "", each.shown) for name, each in now.items()]
    columns = {"figure": ("Figure", TEXT)}
    columns |= {name: (long_date(each.extract_date), FIGURE) for name, each in (("then", earlier), ("now", results))}
    marked = [each.marked or (name in then and then[name].marked) for name, each in now.items()]
    title = "Then and now" + ". Treat the shaded figures with care" * any(marked)
    return Listing(title, pd.DataFrame(rows, columns=list(columns)), columns, marked)


def _labelled(figure: KeyFigure) -> str:
    return f"{figure.label} ({figure.note.lower()})" if figure.note else figure.label


def _more(change: float, one: str, several: str) -> str:
    way = "fewer" if change < 0 else "more"
    return counted(abs(change), f"{way} {one}", f"{way} {several}") if change else f"the same number of {several}"


def is_about_the_data(checks: pd.DataFrame) -> pd.Series:
    return checks["check"].isin([name for name, check in CHECKS.items() if check.is_of_the_data])


def attention(results: Results) -> dict[str, list[str]]:
    """Return the names of the findings that need someone, under their headings, for the index and the answers."""
    actions = results.ranked(Level.ACTION)
    groups = {
        "Warnings": results.ranked(Level.WARNING),
        "To raise with the administrator": actions[actions["owner"] == Owner.ADMINISTRATOR],
    }
    return {
        title: [kind.replace("_", " ") for kind in rows["kind"].unique()] for title, rows in groups.items() if len(rows)
    }


def tally(checks: pd.DataFrame) -> str:
    """Return the count of each verdict, as in "20 passed, 1 found a fault, 2 could not be tested"."""
    failed = checks["tested"] & ~checks["passed"]
    counts = {
        "passed": checks["tested"] & checks["passed"],
        "blocked the extract": failed & (checks["severity"] == ERROR),
        "found a fault": failed & (checks["severity"] != ERROR),
        "could not be tested": ~checks["tested"],
    }
    return ", ".join(f"{rows.sum()} {verdict}" for verdict, rows in counts.items() if rows.any())


def rows_left_out(stages: pd.DataFrame) -> tuple[int, int]:
    """Return the rows rejected as faulty, and the exact copies, whose loss is no loss."""
    rejected = stages[stages["category"] == REJECTED]
    is_copy = rejected["reason"] == EXACT_COPY
    return int(rejected["records"][~is_copy].sum()), int(rejected["records"][is_copy].sum())


def trust(results: Results) -> Answer:
    checks, stages = results["checks"][is_about_the_data(results["checks"])], results["reconciliation"]
    untested, failed = checks[~checks["tested"]], checks[checks["tested"] & ~checks["passed"]]
    if len(blocking := failed[failed["severity"] == ERROR]):
        return Answer("No, and so no mortality was calculated.", level=ERROR, detail=" ".join(blocking["message"]))
    rejected, copies = rows_left_out(stages)
    besides = f", besides {counted(copies, 'exact copy', 'exact copies')}" if copies else ""
    words = (
        f"Of the {len(checks)} data checks, {tally(checks)}. The file has {stages['records'].iloc[0]:,} rows, of which "
        f"{counted(rejected, 'was', 'were') if rejected else 'none was'} rejected{besides}."
    )
    for row in results.rows("checks", check=follows_on.name, passed=True, observed=1).itertuples():
        words += f" {row.message}"
    for gone in filter(None, results["extract_history"]["missing"].tail(1)):
        words += (
            f" {counted(gone, 'policy that was', 'policies that were')} in force at the previous extract "
            f"{'has' if gone == 1 else 'have'} gone from the file, with no death or exit recorded."
        )
    lists = attention(results) | ({"Not tested": [*untested["check"].str.replace("_", " ")]} if len(untested) else {})
    detail = " ".join(f"{title}: {', '.join(names)}." for title, names in lists.items())
    if results.ranked(Level.WARNING)["source"].isin([*checks["check"], *_STEPS_OF_THE_DATA]).any():
        return Answer(f"With care. {words}", level=WARNING, detail=detail)
    if (~untested["check"].isin([follows_on.name, vanished_members.name])).sum() > _MOST_UNTESTED:
        return Answer(f"Only in part. {words}", level=WARNING, detail=detail)
    verdict = "No fault that was found is large enough to matter here" if len(failed) else "No data check failed"
    return Answer(f"{verdict}. {words}", detail=detail)


def period(results: Results) -> Answer:
    words, figures = " ".join(results.told(PERIOD, UNUSABLE)), key_figures(results)
    if results.rows("study", analysis="models")["start"].isna().any():
        return Answer(words, level=WARNING)
    for row in results["models"].nlargest(1, "lives").to_dict("records") if len(results["models"]) else []:
        words += f" It covers {counted(row['lives'], 'life', 'lives')} and {counted(row['deaths'], 'death', 'deaths')}."
    if "lives" in figures:
        words += f" The extract has {counted(figures['lives'].value, 'life', 'lives')} in force"
        words += f", with pensions of {figures['pension'].shown} a year." if "pension" in figures else "."
    return Answer(words)


# In the order in which they are read.
QUESTIONS: dict[Callable[[Results], Answer], str] = {
    what_to_do: "What needs doing?",
    against_basis: "How do deaths compare with the valuation basis?",
    profit: "What has mortality cost or saved?",
    basis_and_reserve: "Which basis, and what reserve?",
    standing: "Where does mortality stand?",
    us_or_everyone: "Is it us, or is it everyone?",
    unreported: "How many deaths are unreported?",
    shock: "Is there a shock?",
    actual_expected: "How do deaths compare with the table?",
    changes: "What has changed?",
    trust: "Can the data be trusted?",
    period: "What period was studied?",
}


def asked(results: Results) -> list[Callable[[Results], Answer]]:
    if results.is_blocked:
        return [trust]
    return [each for each in QUESTIONS if each is not us_or_everyone or has_population(results)]


def headline(results: Results) -> pd.DataFrame:
    rows = [(QUESTIONS[question], *_marked(results, question(results))) for question in asked(results)]
    return pd.DataFrame(rows, columns=["question", "level", "answer"])


def _marked(results: Results, answer: Answer) -> tuple[str, str]:
    mark = "" if reasons(results["reliability"], answer.figures[:1], WITHHELD) else results.mark(*answer.figures)
    return WARNING if mark else answer.level, " ".join(filter(None, [answer.words, answer.detail, mark]))
