"""What a stored table holds, and its columns with their types."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import pyarrow as pa

ARROW_TYPES = {"text": pa.string(), "int": pa.int64(), "float": pa.float64(), "date": pa.date32(), "bool": pa.bool_()}


@dataclass(frozen=True)
class Table:
    description: str
    declaration: str  # "name:type name:type ..."
    optional: tuple[str, ...] = ()  # null throughout when the extract lacks them
    has_factors: bool = False  # a further text column for each factor
    after_factors: tuple[str, ...] = ()  # added since a release, whose columns keep their places
    published: bool = True
    adds_up: bool = False  # the rows of every asset that stores it are published, and not just the last one's
    never_null: tuple[str, ...] = ()  # a check cannot be made on a table with a gap in these

    @property
    def is_personal(self) -> bool:
        """The average age of one life gives away a date of birth."""
        return bool(self.columns.keys() & {"policy_id", "date_of_birth", "digest", "average_age"})

    @cached_property
    def columns(self) -> dict[str, str]:
        return dict(column.split(":") for column in self.declaration.split())

    def to_arrow(self, frame: pd.DataFrame) -> pa.Table:
        given = dict(frame.items())
        further = [str(name) for name in given if name not in self.columns]
        missing = [name for name in self.columns if name not in given and name not in self.optional]
        if (further and not self.has_factors) or (missing and len(frame)):
            raise TypeError(f"A table does not match its definition: {further} undeclared, {missing} missing")
        arrays = {}
        for name, kind in (self.columns | dict.fromkeys(further, "text")).items():
            cells = pa.array(given[name], from_pandas=True) if name in given else pa.nulls(len(frame))
            cells = pa.nulls(len(frame), ARROW_TYPES[kind]) if cells.null_count == len(frame) else cells
            arrays[name] = cells if cells.type == ARROW_TYPES[kind] else cells.cast(ARROW_TYPES[kind])
        return pa.table(dict(sorted(arrays.items(), key=lambda each: each[0] in self.after_factors)))

    def empty(self) -> pd.DataFrame:
        return self.to_frame(self.to_arrow(pd.DataFrame()))

    def to_frame(self, stored: pa.Table) -> pd.DataFrame:
        absent = [
            name for name in self.optional if name in stored.column_names and stored[name].null_count == len(stored)
        ]
        columns = {
            name: cells.cast(pa.timestamp("s")) if self.columns.get(name) == "date" else cells
            for name, cells in zip(stored.column_names, stored.columns, strict=True)
            if name not in absent
        }
        frame: pd.DataFrame = pa.table(columns).to_pandas(use_threads=False)
        return frame
