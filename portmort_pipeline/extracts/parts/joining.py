"""Put the sheets or files of one extract together, if they are parts of it and not copies of one another."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd

from portmort_pipeline.errors import ExtractError, about
from portmort_pipeline.extracts.audit import Decisions
from portmort_pipeline.extracts.columns.codes import Column
from portmort_pipeline.extracts.columns.records import BY_DATES, Context, typed_records
from portmort_pipeline.extracts.formats.cells import Cells, no_rows
from portmort_pipeline.extracts.headers import locate_columns, missing_columns, require_named_columns
from portmort_pipeline.extracts.layout import (
    DECEASED,
    ENDS,
    IDS,
    KNOWN_COLUMNS,
    LEFT_OUT,
    OPTIONAL_DATES,
    READ_FROM,
    SUSPENDED,
    Layout,
    column_of,
)
from portmort_pipeline.extracts.parts.part import Part, name_unvalued, offer_tranches, read_part
from portmort_pipeline.extracts.vocabulary import (
    STATUSES,
    compact,
    multiple_of,
    payments_a_year,
    status_in_name,
    type_in_name,
)

RAGGED = "more or fewer fields than the header"
LISTED_TWICE = "listed as a member, and also as dead or ceased"
ONLY_LISTED = "listed as dead, but matches no one policyholder"  # until its policies are found
_MOST_UNDATED_DEATHS = 0.2  # with more, it is a list of members that lacks a column
_ESSENTIAL = ("commencement_date", "status", *ENDS)


@dataclass(frozen=True)
class Joined:
    records: pd.DataFrame = field(repr=False)
    factors: tuple[str, ...]
    passed_over: dict[str, int]


def table_names(tables: Sequence[Cells]) -> list[str]:
    """Return the least that tells each table from the others: its sheet, its file, or both."""
    files = Counter(cells.file for cells in tables)
    return [
        ": ".join([cells.file] * (len(files) > 1) + [str(cells.sheet)] * (files[cells.file] > 1)) for cells in tables
    ]


def join(
    tables: Sequence[Cells], layout: Layout, latest_day: int, decisions: Decisions, to_value: bool = False
) -> Joined:
    """`latest_day` is the extract date, or today. Members that are only `to_value` need no dates but of birth."""
    require_named_columns([cells.headers for cells in tables], layout)
    names, parts = table_names(tables), dict[str, Part]()
    for name, cells in zip(names, tables, strict=True):
        with about(name and f"in '{name}', "):
            parts[name] = read_part(cells, locate_columns(cells.headers, layout, decisions), layout, decisions)
    listed_types = {name: type_in_name(cells.sheet or cells.file) for name, cells in zip(names, tables, strict=True)}
    death_lists = [name for name, part in parts.items() if not to_value and _lists_deaths(part, name, layout)]
    needed, implied = _needed(list(parts.values()), to_value), dict[str, str | None]()
    for (name, part), cells in zip(parts.items(), tables, strict=True):
        with about(name and f"in '{name}', "):
            if name in death_lists or listed_types[name]:
                implied[name] = "dead" if name in death_lists else None if "status" in part.text else BY_DATES
            elif missing := [column for column in needed if column not in part.text]:
                raise missing_columns(missing, cells.headers, decisions)
            elif to_value and len(tables) == 1 and "status" not in part.text:
                implied[name] = BY_DATES
            else:
                implied[name] = _implied_status(part, name, cells.headers, layout, decisions)
    sizes = [len(part.text) for part in parts.values()]
    if not sum(sizes):
        raise no_rows(any(part.ragged for part in parts.values()))

    table = pd.concat([part.text for part in parts.values()], ignore_index=True).astype("str")
    blank = [name for name in table.columns if name not in _ESSENTIAL and table[name].isna().all()]
    text = {name: table[name] for name in table.columns if name not in blank}
    whole = {name: part for name, part in parts.items() if name not in death_lists and not listed_types[name]}
    _warn_of_unused_columns(whole, blank, layout, decisions)
    if "amount" not in layout.named_columns:
        offer_tranches(list(parts.values()), decisions)
    if any(part.has_typed_amounts for part in parts.values()):
        layout = layout.model_copy(update={"decimal_mark": "."})
    headers = {name: header for part in reversed(parts.values()) for name, header in part.headers.items()}
    for name in [name for name in ("commencement_date", "end_date") if name not in text]:
        text[name], headers[name] = pd.Series(None, table.index, "str"), name
    epochs, owner = {cells.serial_format for cells in tables}, np.repeat(np.arange(len(sizes)), sizes)

    def by_row(values: Iterable[object], dtype: str) -> pd.Series:
        return pd.Series(list(values), dtype=dtype).take(owner).reset_index(drop=True)

    units = {
        name: [part.units.get(name, []) for part in parts.values()] for name in text if column_of(name) == "amount"
    }
    context = Context(
        statuses=by_row(implied.values(), "str"),
        types=by_row(listed_types.values(), "str"),
        terms=_terms(list(parts.values())),
        payments={name: by_row(map(_payments, each), "float64") for name, each in units.items()},
        multiples={
            name: by_row((multiple_of(" ".join(own)) for own in each), "float64") for name, each in units.items()
        },
        serial_format=epochs.pop() if len(epochs) == 1 else None,
    )
    records = typed_records(text, headers, context, layout, latest_day, decisions)
    only_listed = by_row((name in death_lists for name in names), "bool")
    records["problem"] = records["problem"].fillna(pd.Series(ONLY_LISTED, records.index[only_listed], "str"))

    records.insert(0, "row", np.concatenate([part.lines for part in parts.values()]))
    records["is_copy"] = np.concatenate([part.is_copy for part in parts.values()])
    records[READ_FROM] = pd.Categorical.from_codes(owner, pd.Index(names))
    passed_over = pd.DataFrame(part.passed_over for part in parts.values()).sum().to_dict()
    if lists := [
        name for name, part in parts.items() if not {*part.headers, *part.terms} & {"status", DECEASED, *ENDS}
    ]:
        twice = _ended_elsewhere(records, records[READ_FROM].isin(lists))
        records, passed_over[LISTED_TWICE] = records[~twice].reset_index(drop=True), int(twice.sum())
    factors = tuple(name for name in text if column_of(name) not in KNOWN_COLUMNS)
    return Joined(_with_ragged(records, parts), factors, {str(kind): count for kind, count in passed_over.items()})


def _lists_deaths(part: Part, name: str, layout: Layout) -> bool:
    """Return whether a table has an id and a death in nearly every row, and no dates of commencement."""
    text = part.text
    if "commencement_date" in text or not text.columns.isin(IDS).any() or not text.columns.isin(ENDS).any():
        return False
    if "status" in text:
        dead = {code.casefold() for code, meaning in layout.statuses.items() if meaning == "dead"}
        return all(code.casefold() in dead or STATUSES.get(compact(code)) == "dead" for code in text["status"].dropna())
    is_of_deaths = "date_of_death" in text or status_in_name(name) == "dead"
    return is_of_deaths and not text.filter(ENDS).isna().all(axis=1).mean() > _MOST_UNDATED_DEATHS


def _needed(parts: Sequence[Part], to_value: bool) -> list[str]:
    """A list of the living needs no column for how policies end, if another part has one."""
    if to_value:
        return ["date_of_birth"]
    anywhere = {name for part in parts for name in (*part.text, *part.terms)}
    needed = ["commencement_date", *(name for name in ("date_of_birth", "gender") if name in anywhere)]
    if "date_of_death" not in anywhere and (len(parts) == 1 or "end_date" not in anywhere):
        needed += ["end_date", *["status"] * (DECEASED not in anywhere)]
    return needed


def _terms(parts: Sequence[Part]) -> dict[str, Column]:
    """Return each with the rows of every part. They are blank in a part that lacks it."""
    headers = {name: column.header for part in reversed(parts) for name, column in part.terms.items()}
    cells = [pd.DataFrame({name: own.text for name, own in part.terms.items()}, part.text.index) for part in parts]
    table = pd.concat(cells, ignore_index=True).astype("str")
    return {name: Column(header, table[name]) for name, header in headers.items() if table[name].notna().any()}


def _payments(units: Sequence[str]) -> float | None:
    return next(filter(None, map(payments_a_year, units)), None)


def _implied_status(part: Part, name: str, headers: list[str], layout: Layout, decisions: Decisions) -> str | None:
    """Return the status that a part's name implies, for a file with no column of statuses."""
    if "status" in part.text:
        return None
    given = {code.strip().casefold(): meaning for code, meaning in layout.statuses.items() if code}
    status = given.get(name.strip().casefold()) or status_in_name(name.rpartition(": ")[2])
    if status in ("dead", "ceased"):
        if not part.headers.keys() & set(ENDS):
            raise missing_columns(["date_of_death" if status == "dead" else "end_date"], headers, decisions)
        decisions.tell("Statuses", f"every record in '{name}' is {status}")
        return status
    if status == SUSPENDED:
        decisions.tell("Statuses", f"every pension in '{name}' is suspended")
        return status
    if "date_of_death" not in part.text and DECEASED not in part.terms:
        if status is None and part.text.filter(["end_date"]).notna().any(axis=None):
            decisions.questions.append(setting := f'statuses = {{ {json.dumps(name, ensure_ascii=False)} = "..." }}')
            raise ExtractError(
                f"records end but have no status. Say whether they are dead or ceased in the settings: {setting}"
            )
        decisions.tell("Statuses", f"no record in '{name}' is dead")
    return BY_DATES


def _warn_of_unused_columns(parts: dict[str, Part], blank: list[str], layout: Layout, decisions: Decisions) -> None:
    everyones = [*dict.fromkeys(name for part in parts.values() for name in part.headers)]
    if blank:
        decisions.note("blank_columns", "Blank in every row, so not used: {columns}.", columns=", ".join(blank))
    if unused := dict.fromkeys(header for part in parts.values() for header in part.unused):
        words = "Columns not used: {columns}. To use one, name it under 'columns' or 'factors'."
        decisions.note("unused_columns", words, columns=", ".join(unused))
    for part in parts.values():
        name_unvalued(part.unused, decisions)
    if absent := [name for name in layout.factors if parts and name not in everyones]:
        decisions.note("absent_factors", "The file has no column for these factors: {names}.", names=", ".join(absent))
    for title, part in parts.items():
        lacking = [name for name in everyones if name not in (*part.headers, *_ESSENTIAL, *OPTIONAL_DATES)]
        if lacking := [name for name in lacking if column_of(name) == name or "amount" in part.headers]:
            theirs = [next(each.headers[name] for each in parts.values() if name in each.headers) for name in lacking]
            words = "'{part}' has no column for {columns}, so its records are blank there."
            decisions.note("unlike_parts", words, part=title, columns=", ".join(theirs))


def _ended_elsewhere(records: pd.DataFrame, only_listed: pd.Series) -> pd.Series:
    """A list of all members says nothing of who has died, so the fuller record of a policy replaces it."""
    if not (ids := [name for name in ("policy_id", "client_id") if name in records][:1]):
        return pd.Series(False, index=records.index)
    key = records.filter([*ids, "date_of_birth", "gender", "commencement_date"])
    ended = ~only_listed & records["status"].isin(["dead", "ceased"])
    return only_listed & ended.groupby([key[name] for name in key]).transform("any").eq(True)


def _with_ragged(records: pd.DataFrame, parts: dict[str, Part]) -> pd.DataFrame:
    """Put each ragged row in its place, as a record that could not be read.

    `read_from` is kept only for several parts.
    """
    if ragged := [(name, line) for name, part in parts.items() for line in part.ragged]:
        unfit = pd.DataFrame(ragged, columns=[READ_FROM, "row"]).astype({READ_FROM: records[READ_FROM].dtype})
        records = pd.concat([records, unfit.assign(problem=RAGGED, is_copy=False)])
        records = records.sort_values([READ_FROM, "row"], ignore_index=True)
    return records.astype({READ_FROM: "str"}) if len(parts) > 1 else records.drop(columns=READ_FROM)


class NotParts(ExtractError):
    """The files are alternatives."""


def require_parts(records: pd.DataFrame, tables: Sequence[Cells], sheets_chosen: bool, decisions: Decisions) -> None:
    """Refuse tables that neither the settings list nor divide the living from the dead."""
    if READ_FROM not in records:
        return
    names = table_names(tables)
    file = records[READ_FROM].map(dict(zip(names, [cells.file for cells in tables], strict=True)))
    is_listed = records["problem"] == ONLY_LISTED
    whole = records[LEFT_OUT].isna() & ~is_listed  # a list of deaths, or of deferred members, goes with any file
    records, lists, file = records[whole], file[is_listed].nunique(), file[whole]
    if lists > 1 or (len(records) and not _divide_by_status(records, file)):
        raise NotParts(
            "the files are not one of the living and others of the dead or the leavers. Give only the right one, or "
            "put all the records in one file."
        )
    for name, own in [] if sheets_chosen else records.groupby(file):
        if not _divide_by_status(own, own[READ_FROM]):
            sheets = [str(cells.sheet) for cells in tables if cells.file == name]
            if _overlap(own, own[READ_FROM]):
                decisions.settings["sheet"] = sheets[0]
            raise ExtractError(choose_sheets(sheets, decisions))


def choose_sheets(sheets: list[str], decisions: Decisions) -> str:
    one, every = (f"sheet = {json.dumps(choice, ensure_ascii=False)}" for choice in (sheets[0], sheets))
    decisions.questions.append(f"one of {one} and {every}")
    return (
        f"more than one sheet could hold the extract: {', '.join(sheets)}. Choose in the settings: {one}, or if the "
        f"records are spread over them, {every}"
    )


def _divide_by_status(records: pd.DataFrame, part: pd.Series) -> bool:
    held = [frozenset(statuses.dropna()) for _, statuses in records["status"].groupby(part)]
    return sum("alive" in each for each in held) <= 1 and len(set(held)) == len(held) and not _overlap(records, part)


def _overlap(records: pd.DataFrame, part: pd.Series) -> bool:
    """Whether most records of one part are in another too."""
    key = records.filter(["policy_id", "client_id", "date_of_birth", "commencement_date"])
    key = key.loc[:, key.notna().groupby(part).any().all()]
    hashes = [set(own) for _, own in pd.util.hash_pandas_object(key, index=False).groupby(part)]
    identifies = key.shape[1] > 1  # many policies commence on one day
    return identifies and any(len(a & b) > min(len(a), len(b)) / 2 for a, b in combinations(hashes, 2))
