"""Decide which of a file's columns holds each thing that portmort needs."""

import re

from portmort_pipeline.errors import ExtractError, SettingsError, suggest
from portmort_pipeline.extracts.layout import KNOWN_COLUMNS, Layout, plain_name


def locate_columns(headers: list[str], layout: Layout) -> dict[str, int]:
    """The position in the file of each known column and factor that it holds."""
    wanted = list(dict.fromkeys([*KNOWN_COLUMNS, *layout.factors]))
    mapped = {plain_name(ours): theirs for ours, theirs in layout.columns.items()}
    for name in mapped:
        if name not in wanted:
            raise SettingsError(
                f"Setting 'columns': '{name}' is neither a column of an extract nor a factor. Put our name on the "
                f'left and the file\'s on the right: date_of_birth = "DOB". {suggest(name, wanted)}'
            )

    plain_headers = [plain_name(header) for header in headers]
    claimed = [plain_name(theirs) for theirs in mapped.values()]
    if len(set(claimed)) < len(claimed):
        raise SettingsError("Setting 'columns' gives one of the file's columns two meanings. Remove one of them.")

    positions = {}
    for name in wanted:
        header = plain_name(mapped.get(name, name))
        if name not in mapped and header in claimed:
            continue
        if plain_headers.count(header) > 1:
            raise ExtractError(f"more than one column is headed '{header}'. Rename or remove all but one.")
        if header in plain_headers:
            positions[name] = plain_headers.index(header)
        elif name in mapped:
            raise ExtractError(
                f"the settings say that {name} is in column '{mapped[name]}', but there is no such column. "
                f"{_list_headers(headers)} Correct 'columns' in the settings."
            )
    _require_essentials(positions, headers)
    return positions


def _require_essentials(positions: dict[str, int], headers: list[str]) -> None:
    essential = ["commencement_date"] if "date_of_death" in positions else ["commencement_date", "end_date", "status"]
    if missing := [name for name in essential if name not in positions]:
        example = ", ".join(f'{name} = "..."' for name in missing)
        raise ExtractError(
            f"it has no column for {', '.join(missing)}. {_list_headers(headers)} "
            f"Name the file's columns in the settings: columns = {{ {example} }}"
        )


def _list_headers(headers: list[str]) -> str:
    # With no header row, line 1 is somebody's record and must not be repeated.
    if any(re.search(r"\d{4}|\d[-/.]\d", header) for header in headers):
        return "Line 1 looks like data or a title, not column headers."
    return f"Its columns are: {', '.join(header[:40] for header in headers[:40])}."
