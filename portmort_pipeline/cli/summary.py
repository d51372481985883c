"""The few lines that end a run, read back from the published results."""

from pathlib import Path

import pandas as pd

from portmort_pipeline.cautions import Figure
from portmort_pipeline.checks.check import ERROR, WARNING
from portmort_pipeline.cli.screen import say
from portmort_pipeline.extracts.reconciliation import CARRIED, EXCLUDED, REJECTED
from portmort_pipeline.models.search.stepwise import SELECTION
from portmort_pipeline.models.terms.spec import HISTORY_SPLINE
from portmort_pipeline.report.results import Results
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.results import COMPLETE, REPORT, read_manifest, read_table
from portmort_pipeline.store.tables import SKIPPED


def print_summary(home: Home, key: ExtractKey) -> None:
    folder = home.results / str(key)
    results = Results.in_folder(key, folder)
    notes, checks = results["notes"], results["checks"]
    say(f"\n{key.portfolio}, extract of {key.extract_date}", "bold")
    for line in [*_mapping(folder), *results.notes("validated_policies"), _records(folder)]:
        say(f"  {line}")
    if (read_manifest(home, key) or {}).get("status") == COMPLETE:
        delay = [*results.notes("obnr_adjusted_hazards"), *_nowcast(folder)]
        groups = [
            (results.notes("deduplicated_lives") if results["study"]["start"].notna().all() else [], []),
            ([*_best_model(folder), *_terms_found(results)], [Figure.MODELS]),
            ([*results.notes("mortality_basis"), *_reserves(folder)], [Figure.RESERVE, Figure.BASIS]),
            (results.notes("scaled_table")[:1], []),
            (_scaled_table(results), [Figure.CREDIBILITY]),
            (_late_deaths(folder), [Figure.DELAY]),
            (delay, [Figure.NOWCAST, Figure.UNREPORTED_PENSION]),
        ]
        for lines, figures in groups:
            for line in lines:
                say(f"  {line}")
            if lines and (mark := results.mark(*figures)):
                say(f"    {mark}", "yellow")

    for note in notes["note"][notes["level"] == SKIPPED].unique():
        say(f"  Not done: {note}")
    for note in notes["note"][notes["level"] == WARNING].unique():
        say(f"  Warning: {note}", "yellow")
    for check in results.failed_checks.itertuples():
        blocks = check.severity == ERROR
        say(f"  {'Blocked' if blocks else 'Warning'} ({check.check}): {check.message}", "red" if blocks else "yellow")
    tested, untested = checks[checks["tested"]], ", ".join(checks["check"][~checks["tested"]])
    say(f"  Checks passed: {tested['passed'].sum()} of {len(tested)}." + f" Not tested: {untested}." * bool(untested))
    say(f"  Report: {folder / REPORT}")


def _mapping(folder: Path) -> list[str]:
    """Only the columns whose headers are not portmort's own."""
    renamed = read_table(folder, "reading").query("renamed")["decision"].tolist()
    return [f"Columns: {', '.join(renamed)}."] if renamed else []


def _records(folder: Path) -> str:
    stages = read_table(folder, "reconciliation")
    rejected, excluded = (stages["records"][stages["category"] == kind].sum() for kind in (REJECTED, EXCLUDED))
    line = f"{stages['records'].iloc[0]:,} rows, {rejected:,} rejected"
    carried = stages[stages["category"] == CARRIED]
    line += f", {-carried['records'].sum():,} carried" * bool(len(carried))
    if not (folder / "lives.parquet").exists():
        return f"{line}."
    lives = read_table(folder, "lives", ["life_id", "died"])
    conflicts = f", {excluded:,} in conflict" if excluded else ""
    line = f"{line}{conflicts}: {lives['life_id'].nunique():,} lives and {lives['died'].sum():,} deaths."
    in_file, in_force = stages["pension"].iloc[[0, -1]]
    if pd.isna(in_file):
        return line
    earlier = f" and {abs(carried['pension'].sum()):,.0f} carried" * bool(len(carried))
    return f"{line} Of pensions of {in_file:,.0f} a year in the file{earlier}, {in_force:,.0f} are in force."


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


def _reserves(folder: Path) -> list[str]:
    reserves = read_table(folder, "reserves")
    whole = [
        f"Reserve at {row.discount_rate:.2%} net: {row.reserve:,.0f} ({row.low:,.0f} to {row.high:,.0f})."
        for row in reserves.tail(1).dropna(subset="reserve").itertuples()
    ]
    return whole + [
        f"Equivalent reserve, {row.gender}: {row.percentage:.1f}% of {row.table} "
        f"({row.percentage_low:.1f}% to {row.percentage_high:.1f}%)."
        for row in reserves.dropna(subset="percentage").itertuples()
    ]


def _terms_found(results: Results) -> list[str]:
    tried = results["factor_search"]
    further = tried[tried["term"].astype("str").str.fullmatch(f"factor:.*|{SELECTION}")]
    further = further[~further["term"].astype("str").str.endswith(":oldest")]
    if not (further["kept"].any() or len(further) > 1):
        return []
    kept, left = (
        ", ".join(further["term"][further["kept"] == each].str.removeprefix("factor:")) or "none"
        for each in (True, False)
    )
    return [f"Terms kept by the search: {kept}. Not kept: {left}."]


def _scaled_table(results: Results) -> list[str]:
    lines = [
        f"Scaled table, by {row.weighting}: {row.percentage:.1f}% ({row.low:.1f}% to {row.high:.1f}%), from an A/E of "
        f"{row.ratio:.1%} with a weight of {row.weight:.2f}. The table is {row.projection}."
        for row in results.rows("credibility", group="all").tail(1).dropna(subset="ratio").itertuples()
    ]
    return lines + [
        f"Reserve on it, {row.projection}: {row.reserve:,.0f} ({row.low:,.0f} to {row.high:,.0f})."
        for row in results.rows("valuations", basis="credibility", group="all").dropna(subset="low").itertuples()
    ]


def _nowcast(folder: Path) -> list[str]:
    nowcast: pd.DataFrame = read_table(folder, "nowcast")
    if nowcast.empty:
        return []
    lines = [f"{'Deaths in the last':<18}{'Reported':>10}{'Estimated':>11}   95% range"]
    for row in nowcast[nowcast["headline"]].itertuples():
        estimate = f"{row.estimated:>11,.0f}   {row.low:,.0f} to {row.high:,.0f}"
        lines.append(f"{row.days:>13} days{row.reported:>10,}{estimate if pd.notna(row.estimated) else 'withheld':>11}")
    for row in read_table(folder, "unreported").dropna(subset="pension").itertuples():
        lines.append(
            f"Still being paid to the unreported dead: {row.pension:,.0f} a year ({row.pension_low:,.0f} to "
            f"{row.pension_high:,.0f})."
        )
    return lines
