"""The month's questions, answered in plain sentences."""

import pandas as pd

from portmort_pipeline.cautions import Figure
from portmort_pipeline.checks.alarms import backlog_cleared, mortality_shock, slower_reporting
from portmort_pipeline.checks.check import ERROR, WARNING
from portmort_pipeline.checks.death_dates import new_year_spike, single_day_spike
from portmort_pipeline.checks.fits import fit_converged, selection_effect
from portmort_pipeline.delays.delay import SINGLE_EXTRACT
from portmort_pipeline.extracts.reconciliation import REJECTED
from portmort_pipeline.monitoring.hazard_series import ALL_LIVES
from portmort_pipeline.nowcasting.excess import describe_shock, recent_shocks
from portmort_pipeline.report.reliability import WITHHELD, reasons
from portmort_pipeline.report.results import Results
from portmort_pipeline.statistics.intervals import widened_by_chance
from portmort_pipeline.store.tables import INFO, SKIPPED
from portmort_pipeline.thresholds import HEADLINE_DAYS, RECENT_WEEKS

_MOST_UNTESTED = 3  # as on the first extract of a small scheme
_FEWEST_DEATHS_COMPARED = 3
_SPIKES = {new_year_spike.name, single_day_spike.name}
_NOT_ABOUT_THE_DATA = [
    each.name for each in (mortality_shock, slower_reporting, backlog_cleared, fit_converged, selection_effect)
]
Answer = tuple[str, str]  # its level, and its words


def headline(results: Results) -> pd.DataFrame:
    answers = {"Can the data be trusted?": _trust(results)}
    if answers["Can the data be trusted?"][0] != ERROR:
        answers = {
            "Where does mortality stand?": _marked(results, _standing(results), Figure.EXCESS),
            "How many deaths are unreported?": _marked(
                results, _unreported(results), Figure.NOWCAST, Figure.UNREPORTED_PENSION
            ),
            "Is there a shock?": _marked(results, _shock(results), Figure.EXCESS),
            **answers,
            "What has changed?": _marked(results, _changes(results), Figure.DELAY)
            if results.earlier
            else _changes(results),
            "What period was studied?": _period(results),
        }
    return pd.DataFrame(
        [(question, *answer) for question, answer in answers.items()], columns=["question", "level", "answer"]
    )


def _marked(results: Results, answer: Answer, *figures: Figure) -> Answer:
    mark = "" if reasons(results["reliability"], figures[:1], WITHHELD) else results.mark(*figures)
    return (WARNING, f"{answer[1]} {mark}") if mark else answer


def _period(results: Results) -> Answer:
    withheld = results.rows("study", analysis="models")["start"].isna().any()
    return WARNING if withheld else INFO, " ".join(results.notes("deduplicated_lives"))


def _unknown(results: Results) -> Answer:
    return WARNING, f"Not known. {' '.join(results.notes('obnr_adjusted_hazards', SKIPPED))}"


def _standing(results: Results) -> Answer:
    weeks = results["excess"].tail(RECENT_WEEKS)
    if weeks.empty:
        return _unknown(results)
    deaths, normal = weeks["estimated"].sum(), weeks["baseline"].sum()
    if normal < _FEWEST_DEATHS_COMPARED:
        return INFO, f"About {deaths:,.0f} died in the last {len(weeks)} weeks: too few are expected to say more."
    quarter = results.rows("nowcast", headline=True, days=HEADLINE_DAYS).iloc[0]
    below, above = quarter["estimated"] - quarter["low"], quarter["high"] - quarter["estimated"]
    low, high = (
        each / normal for each in widened_by_chance(deaths, deaths - below, deaths + above, max(deaths, normal))
    )
    words = (
        f"About {deaths:,.0f} died in the last {len(weeks)} weeks, against a normal {normal:,.0f} for these ages and "
        f"this season: {deaths / normal:.0%} of normal ({low:.0%} to {high:.0%})."
    )
    if 0.05 < abs(deaths / normal - 1) < 2 / normal**0.5:  # as is common in a small scheme
        words += " Chance could explain the difference."
    return INFO, words


def _unreported(results: Results) -> Answer:
    if results["unreported"].empty:
        return _unknown(results)
    row = results["unreported"].iloc[0]
    words = f"About {row['deaths']:,.0f} ({row['deaths_low']:,.0f} to {row['deaths_high']:,.0f})"
    words += " among the last year's" * bool(row["days"] == 365)
    words += (
        f", with pensions of about {_rounded(row['pension'])} a year still in payment."
        if pd.notna(row["pension"])
        else "."
    )
    if pd.notna(row.get("hidden_deaths")):
        words += (
            f" Repeated backlogs suggest that a further {row['hidden_deaths']:,.0f} ({row['hidden_low']:,.0f} to "
            f"{row['hidden_high']:,.0f}) will come to light only when traced."
        )
    if row["method"] == SINGLE_EXTRACT and not results.notes("obnr_adjusted_hazards", WARNING):
        words += " This rests on one extract, which cannot tell a recent change in mortality from one in reporting."
    return INFO, words


def _shock(results: Results) -> Answer:
    if results["excess"].empty:
        return _unknown(results)
    if len(recent := recent_shocks(results["excess_peaks"], results.extract_date)):
        return WARNING, f"Yes. {describe_shock(recent.iloc[-1])}."
    words = "None shows in the last three months."
    spiked = set(results.rows("reliability", figure=Figure.EXCESS.value)["source"]) & _SPIKES
    if spiked and len(results["excess_peaks"]):
        return INFO, f"{words} Earlier shocks cannot be told from the deaths that heap on single days."
    for peak in results["excess_peaks"].tail(1).to_dict("records"):
        height = f"{peak['against_normal']:.0%} of normal"
        words += f" The latest spell of high mortality peaked in {peak['peak']:%B %Y}, at {height}."
    return INFO, words


def _trust(results: Results) -> Answer:
    checks = results["checks"][~results["checks"]["check"].isin(_NOT_ABOUT_THE_DATA)]
    checks, untested = checks[checks["tested"]], checks[~checks["tested"]]
    failed = checks[~checks["passed"]]
    if len(blocking := failed[failed["severity"] == ERROR]):
        return ERROR, f"No, and so no mortality was calculated. {' '.join(blocking['message'])}"
    stages = results["reconciliation"]
    rejected = stages["records"][stages["category"] == REJECTED].sum()
    rows = f"{rejected:,} of {stages['records'].iloc[0]:,} rows were rejected."
    if len(untested):
        rows = f"{len(untested)} more could not be tested: {', '.join(untested['check']).replace('_', ' ')}. {rows}"
    if len(failed):
        names = ", ".join(failed["check"].str.replace("_", " "))
        return WARNING, f"With care. {len(failed)} of {len(checks)} data checks gave a warning: {names}. {rows}"
    if len(untested) > _MOST_UNTESTED:
        return WARNING, f"Only in part. {len(checks)} data checks passed. {rows}"
    return INFO, f"None of the {len(checks)} data checks found a fault. {rows}"


def _changes(results: Results) -> Answer:
    if results.earlier is None or results["delay_summary"].empty:
        return INFO, "There is no earlier extract to compare with."
    (deaths, living), (deaths_then, living_then) = _counts(results), _counts(results.earlier)
    row = results["delay_summary"].iloc[0]
    since, moved = results.earlier.extract_date, living - living_then
    words = (
        f"Since {since.day} {since:%B %Y} there are {_more(deaths - deaths_then)} deaths on file and {_more(moved)} "
        f"lives in force. On {row['type_c']:,} policies a death from before that date has come to light."
    )
    altered = [
        f"{row[kind]:,.0f} {kind}" for kind in ("reversed", "redated", "vanished") if pd.notna(row[kind]) and row[kind]
    ]
    return INFO, words + (f" Deaths altered: {', '.join(altered)}." if altered else "")


def _counts(results: Results) -> tuple[int, int]:
    everyone = results.rows("hazard", group=ALL_LIVES)
    return int(everyone["deaths"].sum()), int(everyone["in_force"].tail(2).max()) if len(everyone) else 0


def _more(change: int) -> str:
    return f"{abs(change):,} {'fewer' if change < 0 else 'more'}"


def _rounded(amount: float) -> str:
    return f"{float(f'{amount:.2g}'):,.0f}"
