"""The file itself: whether it can be trusted, and how much of it was studied."""

import pandas as pd

from portmort_pipeline.checks.catalogue import CHECKS
from portmort_pipeline.checks.check import ERROR, WARNING
from portmort_pipeline.checks.succession import follows_on, vanished_members
from portmort_pipeline.extracts.reconciliation import REJECTED
from portmort_pipeline.extracts.validation import EXACT_COPY
from portmort_pipeline.findings import (
    Level,
    Owner,
)
from portmort_pipeline.report.answers.answer import Answer
from portmort_pipeline.report.key_figures import key_figures
from portmort_pipeline.report.results import Results
from portmort_pipeline.study.period import PERIOD, UNUSABLE
from portmort_pipeline.wording import counted

_MOST_UNTESTED = 3  # as on the first extract of a small scheme
_STEPS_OF_THE_DATA = ("raw_extract", "validated_policies", "deduplicated_lives")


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
    """As in "20 passed, 1 found a fault, 2 could not be tested"."""
    failed = checks["tested"] & ~checks["passed"]
    counts = {
        "passed": checks["tested"] & checks["passed"],
        "blocked the extract": failed & (checks["severity"] == ERROR),
        "found a fault": failed & (checks["severity"] != ERROR),
        "could not be tested": ~checks["tested"],
    }
    return ", ".join(f"{rows.sum()} {verdict}" for verdict, rows in counts.items() if rows.any())


def rows_left_out(stages: pd.DataFrame) -> tuple[int, int]:
    """Those rejected as faulty, and the exact copies, whose loss is no loss."""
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
