"""The few lines that end a run, read back from the published results."""

from pathlib import Path

import pandas as pd

from portmort_pipeline.checks.evidence import ERROR, WARNING
from portmort_pipeline.cli.screen import say
from portmort_pipeline.extracts.reconciliation import EXCLUDED, REJECTED
from portmort_pipeline.extracts.vocabulary import compact
from portmort_pipeline.models.spec import HISTORY_SPLINE
from portmort_pipeline.resources.home import Home
from portmort_pipeline.resources.keys import ExtractKey
from portmort_pipeline.resources.results import COMPLETE, REPORT, read_manifest, read_table
from portmort_pipeline.resources.tables import INFO, SKIPPED


def print_summary(home: Home, key: ExtractKey) -> None:
    folder = home.results / str(key)
    notes, checks = read_table(folder, "notes"), read_table(folder, "checks")
    say(f"\n{key.portfolio}, extract of {key.extract_date}", "bold")
    for line in [*_mapping(folder), _records(folder)]:
        say(f"  {line}")
    if (read_manifest(home, key) or {}).get("status") == COMPLETE:
        told = notes[notes["level"] == INFO]
        basis, delay = (told["note"][told["asset"] == asset] for asset in ("mortality_basis", "obnr_adjusted_hazards"))
        for line in [
            *_best_model(folder),
            *basis,
            *_percentages(folder),
            *_late_deaths(folder),
            *delay,
            *_nowcast(folder),
        ]:
            say(f"  {line}")

    for note in notes["note"][notes["level"] == SKIPPED].unique():
        say(f"  Not done: {note}")
    for note in notes["note"][notes["level"] == WARNING].unique():
        say(f"  Warning: {note}", "yellow")
    for check in checks[~checks["passed"]].itertuples():
        blocks = check.severity == ERROR
        say(f"  {'Blocked' if blocks else 'Warning'} ({check.check}): {check.message}", "red" if blocks else "yellow")
    say(f"  Checks passed: {checks['passed'].sum()} of {len(checks)}.")
    say(f"  Report: {folder / REPORT}")


def _mapping(folder: Path) -> list[str]:
    """Only the columns whose headers are not portmort's own."""
    told = read_table(folder, "reading").query("topic == 'Column'")["decision"]
    renamed = [each for each in told if len({compact(side) for side in each.rsplit(" is ", 1)}) > 1]
    return [f"Columns: {', '.join(renamed)}."] if renamed else []


def _records(folder: Path) -> str:
    stages = read_table(folder, "reconciliation").set_index("stage")
    rejected, excluded = (stages["records"][stages.index.str.startswith(kind)].sum() for kind in (REJECTED, EXCLUDED))
    line = f"{stages['records'].iloc[0]:,} rows, {rejected:,} rejected"
    if not (folder / "lives.parquet").exists():
        return f"{line}."
    lives = read_table(folder, "lives", ["life_id", "died"])
    conflicts = f", {excluded:,} in conflict" if excluded else ""
    return f"{line}{conflicts}: {lives['life_id'].nunique():,} lives and {lives['died'].sum():,} deaths."


def _late_deaths(folder: Path) -> list[str]:
    lines = []
    for row in read_table(folder, "delay_summary").to_dict("records"):
        line = f"Since the extract of {row['earlier_extract']:%Y-%m-%d}: {row['type_c']:,} earlier deaths came to light"
        changes = [f"{row[kind]:,.0f} {kind}" for kind in ("reversed", "redated", "vanished") if row[kind] > 0]
        lines.append(f"{line}; {', '.join(changes)}." if changes else f"{line}.")
    return lines


def _best_model(folder: Path) -> list[str]:
    models = read_table(folder, "models")
    best, compared = models[models["best"]], (models["model"] != HISTORY_SPLINE).sum()
    return [f"Best of {compared} models by BIC: {row.model}. {row.note}".strip() for row in best.itertuples()]


def _percentages(folder: Path) -> list[str]:
    return [
        f"Equivalent reserve, {row.gender}: {row.percentage:.1f}% of {row.table} "
        f"({row.percentage_low:.1f}% to {row.percentage_high:.1f}%)."
        for row in read_table(folder, "reserves").dropna(subset="percentage").itertuples()
    ]


def _nowcast(folder: Path) -> list[str]:
    nowcast: pd.DataFrame = read_table(folder, "nowcast")
    if nowcast.empty:
        return []
    lines = [f"{'Deaths in the last':<18}{'Reported':>10}{'Estimated':>11}   95% range"]
    for row in nowcast[nowcast["headline"]].itertuples():
        lines.append(
            f"{row.days:>13} days{row.reported:>10,}{row.estimated:>11,.0f}   {row.low:,.0f} to {row.high:,.0f}"
        )
    for row in read_table(folder, "unreported").dropna(subset="pension").itertuples():
        lines.append(
            f"Still being paid to the unreported dead: {row.pension:,.0f} a year ({row.pension_low:,.0f} to "
            f"{row.pension_high:,.0f})."
        )
    return lines
