"""What is printed at the end of a run: the answers, the findings, and for a log the figures behind them."""

from collections.abc import Hashable, Mapping
from pathlib import Path

import pandas as pd

from portmort_pipeline.checks.check import WARNING
from portmort_pipeline.cli.screen import console, say
from portmort_pipeline.extracts.audit import CARRIED, EXCLUDED
from portmort_pipeline.findings import Figure, Level
from portmort_pipeline.models.search import SELECTION
from portmort_pipeline.models.terms.spec import HISTORY_SPLINE
from portmort_pipeline.report.answers import rows_left_out
from portmort_pipeline.report.key_figures import HeadlineBasis, beside_the_reserve
from portmort_pipeline.report.results import Results
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.results import REPORT, SUMMARY, read_table
from portmort_pipeline.store.superseding import Issue
from portmort_pipeline.tables import INFO, SKIPPED
from portmort_pipeline.wording import Money

_STYLES = {INFO: None, WARNING: "yellow"}
_HEADINGS = {
    Level.ALARM: ("Warning ({kind})", "red"),
    Level.WARNING: ("Warning ({kind})", "yellow"),
    Level.ACTION: ("For the {owner} ({kind})", None),
    Level.NOTE: ("Note ({kind})", None),
}


def print_detail(results: Results, folder: Path) -> None:
    money, checks = results.money, results["checks"]
    say(f"  {_records(folder, money)}")
    if not results.is_blocked:
        basis = HeadlineBasis.of(results)
        groups = [
            ([*_best_model(folder), *_terms_found(results)], [Figure.MODELS]),
            ([*results.notes("scaled_table"), *_reserve(results)], list(basis.figures) if basis else []),
            ([*results.notes("mortality_basis"), *_equivalent_percentages(results)], [Figure.RESERVE, Figure.BASIS]),
            (_late_deaths(folder), [Figure.DELAY]),
            (
                [*results.notes("obnr_adjusted_hazards"), *_nowcast(folder, money)],
                [Figure.NOWCAST, Figure.UNREPORTED_PENSION],
            ),
        ]
        for lines, figures in groups:
            for line in lines:
                say(f"  {line}")
            if lines and (mark := results.mark(*figures)):
                say(f"    {mark}", "yellow")
    for note in results.rows("notes", level=SKIPPED)["note"].unique():
        say(f"  Not done: {note}")
    tested, untested = checks[checks["tested"]], ", ".join(checks["check"][~checks["tested"]])
    passed = f"Checks passed: {tested['passed'].sum()} of {len(tested)}. That counts those on the findings too."
    say(f"  {passed}" + f" Not tested: {untested}." * bool(untested))


def _with_range(money: Money, row: Mapping[Hashable, float], column: str, prefix: str = "") -> str:
    return f"{money.exact(row[column])} ({money.exact(row[f'{prefix}low'])} to {money.exact(row[f'{prefix}high'])})"


def _records(folder: Path, money: Money) -> str:
    stages = read_table(folder, "reconciliation")
    (rejected, copies), excluded = rows_left_out(stages), stages["records"][stages["category"] == EXCLUDED].sum()
    line = f"{stages['records'].iloc[0]:,} rows, {rejected:,} rejected" + f", {copies:,} exact copies" * bool(copies)
    carried = stages[stages["category"] == CARRIED]
    line += f", {-carried['records'].sum():,} carried" * bool(len(carried))
    if not (folder / "lives.parquet").exists():
        return f"{line}."
    lives = read_table(folder, "lives", ["life_id", "died"])
    conflicts = f", {excluded:,} in conflict" if excluded else ""
    line = f"{line}{conflicts}: {lives['life_id'].nunique():,} lives and {lives['died'].sum():,} deaths."
    if pd.isna(stages["pension"].iloc[0]):
        return line
    in_file, in_force = map(money.exact, stages["pension"].iloc[[0, -1]])
    earlier = f" and {money.exact(abs(carried['pension'].sum()))} carried" * bool(len(carried))
    return f"{line} Of pensions of {in_file} a year in the file{earlier}, {in_force} are in force."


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


def _reserve(results: Results) -> list[str]:
    lines = [
        f"By {row.weighting} it is worth {row.percentage:.1f}% of the tables ({row.low:.1f}% to {row.high:.1f}%)."
        for row in results.rows("credibility", group="all").tail(1).dropna(subset="percentage").itertuples()
    ]
    if (basis := HeadlineBasis.of(results)) is None:
        return lines
    row, money = basis.valuation, results.money
    in_force, unreported = map(money.exact, row[["in_force_reserve", "unreported_reserve"]])
    return [
        *lines,
        *beside_the_reserve(results),
        f"Reserve: {_with_range(money, row.to_dict(), 'reserve')}, {basis.assumptions}.",
        f"That is {in_force} in force, less {unreported} unreported. Its duration is {row['duration']:.1f} years.",
    ]


def _equivalent_percentages(results: Results) -> list[str]:
    return [
        f"Its equivalent reserve, {row.gender}: {row.percentage:.1f}% of {row.table} "
        f"({row.percentage_low:.1f}% to {row.percentage_high:.1f}%)."
        for row in results["reserves"].dropna(subset="percentage").itertuples()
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


def _nowcast(folder: Path, money: Money) -> list[str]:
    nowcast: pd.DataFrame = read_table(folder, "nowcast")
    if nowcast.empty:
        return []
    lines = [f"{'Deaths in the last':<18}{'Reported':>10}{'Estimated':>11}   95% range"]
    for row in nowcast[nowcast["headline"]].itertuples():
        estimate = f"{row.estimated:>11,.0f}   {row.low:,.0f} to {row.high:,.0f}"
        lines.append(f"{row.days:>13} days{row.reported:>10,}{estimate if pd.notna(row.estimated) else 'withheld':>11}")
    return lines + [
        f"Still being paid each year to the unreported dead: {_with_range(money, row, 'pension', 'pension_')}."
        for row in read_table(folder, "unreported").dropna(subset="pension").to_dict("records")
    ]


def print_summary(home: Home, key: ExtractKey, blocked_results: Path | None = None) -> None:
    """The answers come first. A log then has the detail, which on a terminal would push them off the screen."""
    folder, on_terminal = blocked_results or home.results / str(key), console().is_terminal
    results = Results.in_folder(key, folder)
    say(f"\n{key.portfolio}, extract of {key.extract_date}", "bold")
    if restated := Issue.at(folder).manifest.get("restated"):
        say(f"  Restated. {restated} The earlier ones are kept in {home.superseded / str(key)}.", "yellow")
    for row in [] if results.is_blocked else results["headline"].to_dict("records"):
        if on_terminal:
            say(f"  {row['question']}", "bold")
        say(f"    {row['answer']}" if on_terminal else f"  {row['question']} {row['answer']}", _STYLES[row["level"]])
    for line in [*_mapping(folder), *results.notes("validated_policies")]:
        say(f"  {line}")
    if not on_terminal:
        print_detail(results, folder)

    # The run's error gives what blocked it, and the answers what is withheld.
    for row in results.ranked(*_HEADINGS).to_dict("records"):
        heading, style = _HEADINGS[row["level"]]
        say(f"  {heading.format_map(row)}: {row['finding']} {row['advice']}".rstrip(), style)
    say(f"  Summary: {folder / SUMMARY}")
    say(f"  Report: {folder / REPORT}")


def _mapping(folder: Path) -> list[str]:
    """Return a line on the columns whose headers are not portmort's own."""
    renamed = read_table(folder, "reading").query("renamed")["decision"].tolist()
    return [f"Columns: {', '.join(renamed)}."] if renamed else []
