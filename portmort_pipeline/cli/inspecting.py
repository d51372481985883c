"""`portmort inspect`: show how a file would be read. Nothing is stored, and no home is made."""

import json
from pathlib import Path

from portmort_pipeline.cli.screen import say
from portmort_pipeline.dates import as_date
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.audit import Decisions
from portmort_pipeline.extracts.formats.file_names import possible_dates
from portmort_pipeline.extracts.history.kinds import is_only_a_list
from portmort_pipeline.extracts.layout import READ_FROM
from portmort_pipeline.extracts.reading import Extract, read_with_layout
from portmort_pipeline.extracts.validation import validate
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import extract_date_of, portfolio_of, require_file
from portmort_pipeline.store.portfolio_names import portfolio_named, section_of

_LINES_SHOWN = 5


def inspect_command(folder: Path | None, files: list[Path], portfolio: str | None, extract_date: str | None) -> None:
    home, paths = Home.locate(folder), [require_file(path) for path in files]
    name = portfolio_of(home, paths[0]) if portfolio is None else portfolio_named(home.root, portfolio)
    layout, decisions = home.settings().of(name).layout, Decisions()
    say(f"{' and '.join(path.name for path in paths)}, as an extract of portfolio '{name}'", "bold")
    try:
        unclear = (extract_date_of(home, path, name) for path in paths if len(possible_dates(path)) > 1)
        day = next(unclear, None) if extract_date is None else as_date(extract_date)
        extract = read_with_layout(paths, layout, day, decisions)
    except ExtractError:
        _print_decisions(decisions)
        _print_settings(home, name, decisions, layout.model_dump(exclude_defaults=True))
        raise
    _print_decisions(decisions)
    _print_records(extract)
    if day is None and not any(map(possible_dates, paths)):
        say("  Warning: `portmort run` does not guess the extract date, and will ask for it.", "yellow")
    _print_settings(home, name, decisions, layout.model_dump(exclude_defaults=True))


def _print_decisions(decisions: Decisions) -> None:
    for topic, decision in decisions.table()[["topic", "decision"]].itertuples(index=False):
        say(f"  {topic:<14}{decision}")


def _print_records(extract: Extract) -> None:
    if is_only_a_list(extract.records):
        say(f"  A list of {len(extract.records):,} deaths, which are applied to the previous extract's policies.")
        return
    validated = validate(extract)
    say(f"  {'Extract date':<14}{extract.extract_date}\n\n  {'Records':>10}{'Deaths':>9}")
    for stage in validated.reconciliation.to_dict("records"):
        rejects = validated.rejects[validated.rejects["reason"] == stage["reason"]]
        lines = rejects["row"].astype("str") + (" of " + rejects[READ_FROM] if READ_FROM in rejects else "")
        where = (
            f" (line {', '.join(map(str, lines[:_LINES_SHOWN]))}{', ...' * (len(lines) > _LINES_SHOWN)})"
            if len(lines)
            else ""
        )
        say(f"  {stage['records']:>10,}{stage['deaths']:>9,}  {stage['stage']}{where}")
    for note in extract.notes:
        say(f"  Warning: {note}", "yellow")


def _print_settings(home: Home, portfolio: str, decisions: Decisions, given: dict[str, object]) -> None:
    if not decisions.settings:
        return
    settings: dict[str, object] = {**decisions.settings}
    for key, value in given.items():
        decided = settings.get(key)
        settings[key] = decided | value if isinstance(decided, dict) and isinstance(value, dict) else value
    section = section_of(home.root, portfolio, home.settings().portfolios) or portfolio
    say(f"\n# Settings to start from, for {home.settings_file}\n[portfolios.{_key(section)}]")
    for key, value in settings.items():
        if value != {}:
            print(f"{key} = {_toml(value)}")  # unwrapped, so that it can be pasted
    for question in decisions.questions:
        say(f"# To add: {question}", "yellow")


def _key(text: str) -> str:
    return text if text.isascii() and text.replace("-", "_").isidentifier() else _toml(text)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(each)}" for key, each in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)
