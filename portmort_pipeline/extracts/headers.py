"""Find a file's row of headers, and decide which column holds each thing that portmort needs."""

import re

from portmort_pipeline.errors import ExtractError, SettingsError, suggest
from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.layout import KNOWN_COLUMNS, Layout, plain_name
from portmort_pipeline.extracts.vocabulary import LOOSE_HEADERS, USUAL_HEADERS, compact

ROWS_SEARCHED = 100
# A remark that says only the unit or the form. "Pension (monthly)" is not the annual pension.
_REMARK = re.compile(r"[(\[]\s*([£$€]|gbp|eur|usd|cad|p\.?a\.?|annual|[mfh]/[mfh]|[dmyja/.-]{6,}|\s)+[)\]]\s*$", re.I)


def find_header_row(rows: list[list[str]], layout: Layout) -> tuple[int, int]:
    """The first row with the most known headers, and how many. Failing that, the first that is about full."""
    known = {compact(name) for name in (*KNOWN_COLUMNS, *layout.columns.values(), *layout.factors)} - {""}
    known = known.union(*USUAL_HEADERS.values())
    counts = [len({_key(cell[:200]) for cell in row[:2000]} & known) for row in rows]
    if max(counts) > 1:
        return counts.index(max(counts)), max(counts)
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    return next(row for row, count in enumerate(filled) if count >= 0.7 * max(filled)), max(counts)


def locate_columns(headers: list[str], layout: Layout, decisions: Decisions) -> dict[str, int]:
    """The position of each known column and factor: by the settings, else by our own name, else by a usual one."""
    wanted = list(dict.fromkeys([*KNOWN_COLUMNS, *layout.factors]))
    mapped = {plain_name(ours): theirs for ours, theirs in layout.columns.items()}
    for name in mapped:
        if name not in wanted:
            raise SettingsError(
                f"Setting 'columns': '{name}' is neither a column of an extract nor a factor. Put our name on the "
                f'left and the file\'s on the right: date_of_birth = "DOB". {suggest(name, wanted)}'
            )
    positions = {name: _named(headers, name, theirs) for name, theirs in mapped.items() if theirs}
    if len(set(positions.values())) < len(positions):
        raise SettingsError("Setting 'columns' gives one of the file's columns two meanings. Remove one of them.")

    keys = [_key(header) for header in headers]
    for vocabulary in ({name: frozenset([compact(name)]) for name in wanted}, USUAL_HEADERS, LOOSE_HEADERS):
        for name in [name for name in vocabulary if name not in positions and name not in mapped]:
            found = [
                place for place, key in enumerate(keys) if key in vocabulary[name] and place not in positions.values()
            ]
            if len(found) > 1 and vocabulary is not LOOSE_HEADERS:
                raise _two_columns(name, [headers[place].strip() for place in found], decisions)
            positions |= {name: found[0]} if len(found) == 1 else {}

    positions = {name: positions[name] for name in wanted if name in positions}
    for name, place in positions.items():
        decisions.tell(
            "Column", f"'{headers[place].strip()}' is {name}", renamed=compact(headers[place]) != compact(name)
        )
    decisions.settings["columns"] = {name: headers[place].strip() for name, place in positions.items()}
    _require_essentials(positions, headers, decisions)
    return positions


def _key(header: str) -> str:
    return compact(_REMARK.sub("", header))


def _named(headers: list[str], name: str, theirs: str) -> int:
    for form in (str.strip, plain_name, compact):
        found = [place for place, header in enumerate(headers) if form(header) == form(theirs) != ""]
        if len(found) > 1:
            raise ExtractError(f"more than one column is headed '{theirs}'. Rename or remove all but one.")
        if found:
            return found[0]
    raise ExtractError(
        f"the settings say that {name} is in column '{theirs}', but there is no such column. "
        f"{_list_headers(headers)} Correct 'columns' in the settings."
    )


def _two_columns(name: str, headers: list[str], decisions: Decisions) -> ExtractError:
    if len(set(headers)) < len(headers):
        return ExtractError(f"more than one column is headed '{headers[0]}'. Rename or remove all but one.")
    decisions.questions.append(setting := f'columns = {{ {name} = "{headers[0]}" }}')
    return ExtractError(
        f"more than one column could be {name}: {', '.join(headers)}. Choose in the settings: {setting}"
    )


def _require_essentials(positions: dict[str, int], headers: list[str], decisions: Decisions) -> None:
    essential = ["commencement_date"] if "date_of_death" in positions else ["commencement_date", "end_date", "status"]
    if missing := [name for name in essential if name not in positions]:
        example = ", ".join(f'{name} = "..."' for name in missing)
        decisions.questions.append(setting := f"columns = {{ {example} }}")
        raise ExtractError(
            f"it has no column for {', '.join(missing)}. {_list_headers(headers)} "
            f"Name the file's columns in the settings: {setting}"
        )


def _list_headers(headers: list[str]) -> str:
    # With no header row, this is somebody's record and must not be repeated.
    if any(re.search(r"\d{4}|\d[-/.]\d|\d-[a-z]{3}-\d", header, re.IGNORECASE) for header in headers):
        return "Its first row looks like data or a title, not column headers."
    return f"Its columns are: {', '.join(header.strip()[:40] for header in headers[:40])}."
