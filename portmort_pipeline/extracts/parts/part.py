"""One sheet or file: its rows that are records, and its columns under portmort's own names."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa

from portmort_pipeline.dates import Ints
from portmort_pipeline.extracts.columns.names import PLACEHOLDER
from portmort_pipeline.extracts.columns.other_rows import is_summary, other_rows
from portmort_pipeline.extracts.columns.terms import Column
from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.formats.cells import Cells, as_text, is_error
from portmort_pipeline.extracts.layout import DECEASED, IDS, Layout, column_of
from portmort_pipeline.extracts.parts.term_columns import holds_dates, locate_terms
from portmort_pipeline.extracts.reconciliation import EMPTY_ROWS, OTHER_ROWS
from portmort_pipeline.extracts.units import is_unit
from portmort_pipeline.extracts.vocabulary import compact


@dataclass(frozen=True)
class Part:
    text: pd.DataFrame = field(repr=False)  # by our names
    headers: dict[str, str]
    lines: Ints
    is_copy: pd.Series = field(repr=False)
    ragged: list[int]  # lines
    passed_over: dict[str, int]
    unused: dict[str, pd.Series] = field(repr=False)  # by header
    has_typed_amounts: bool
    terms: dict[str, Column] = field(repr=False)
    units: dict[str, list[str]]  # for each column of amounts: its header, and what is written beside that


def read_part(cells: Cells, positions: dict[str, int], layout: Layout, decisions: Decisions) -> Part:
    everything = pd.DataFrame({index: as_text(column) for index, column in enumerate(cells.table.columns)})
    # Formulae that were filled down past the last record leave rows of nothing but errors.
    filled = everything.apply(lambda column: column.notna() & ~is_error(column)).any(axis=1).to_numpy(bool)
    kept, beneath = filled.copy(), everything.iloc[np.flatnonzero(filled)[:1]].dropna(axis=1)
    if filled.any():
        kept[filled] = ~other_rows(everything if filled.all() else everything[filled], positions, cells.headers)
    everything = everything if kept.all() else everything[kept].reset_index(drop=True)
    ragged = [
        line
        for line, fields in cells.ragged.items()
        if not is_summary(fields) or len(fields) > len(cells.headers) / 2 + 1
    ]
    passed_over = {
        EMPTY_ROWS: int((~filled).sum()),
        OTHER_ROWS: int((filled & ~kept).sum()) + len(cells.ragged) - len(ragged),
    }

    headers = [header.strip() for header in cells.headers]
    terms = locate_terms(everything, headers, positions, layout, decisions)
    if DECEASED in terms and holds_dates(everything[terms[DECEASED]]):  # a column headed "Died" may hold either
        place = terms.pop(DECEASED)
        name = "notification_date" if re.search("(?i)notif|report|advis", headers[place]) else "date_of_death"
        if name not in positions and name not in layout.named_columns:
            positions = positions | {name: place}
            decisions.tell("Column", f"'{headers[place]}' is {name}", renamed=True)
    for name, place in terms.items():
        decisions.tell("Column", f"'{headers[place]}' is {name}", renamed=compact(headers[place]) != compact(name))
        decisions.settings["columns"].setdefault(name, headers[place])
    unused = [place for place in range(len(headers)) if place not in (*positions.values(), *terms.values())]
    if unheaded := sum(not headers[place] and bool(everything[place].notna().any()) for place in unused):
        words = "{columns} columns have values but no header, and are not used."
        decisions.note("unheaded_columns", words, "To use one, give it a header.", columns=unheaded)
    text = everything[list(positions.values())].set_axis(list(positions), axis=1)
    amounts = {name: place for name, place in positions.items() if column_of(name) == "amount"}
    kinds = [cells.table.column(place).type for place in amounts.values()]
    return Part(
        text,
        {name: headers[place] for name, place in positions.items()},
        cells.lines[kept],
        _copies(everything, text),
        ragged,
        passed_over,
        {headers[place]: everything[place] for place in unused if headers[place]},
        any(pa.types.is_floating(kind) or pa.types.is_decimal(kind) for kind in kinds),
        {name: Column(headers[place], everything[place]) for name, place in terms.items()},
        {
            name: [*filter(is_unit, beneath.get(place, ())), headers[place], cells.units.get(place, "")]
            for name, place in amounts.items()
        },
    )


def _copies(everything: pd.DataFrame, text: pd.DataFrame) -> pd.Series:
    """Rows that repeat an earlier one. With nothing to identify them, equal rows are different people."""
    copies = pd.Series(False, index=everything.index)
    naming = [text[name] for name in (*IDS, "surname") if name in text and text[name].notna().any()]
    if naming:
        suspects = everything[naming[0].duplicated(keep=False)]  # far quicker than comparing every row whole
        repeated = suspects.index[suspects.duplicated()]
        for column in naming:
            copies[repeated] |= ~column[repeated].str.fullmatch(PLACEHOLDER, na=True) & ~is_error(column[repeated])
    return copies
