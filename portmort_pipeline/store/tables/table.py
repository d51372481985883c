"""What a stored table holds, and its columns with their types."""

from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

ARROW_TYPES = {"text": pa.string(), "int": pa.int64(), "float": pa.float64(), "date": pa.date32(), "bool": pa.bool_()}


@dataclass(frozen=True)
class Table:
    description: str
    declaration: str  # "name:type name:type ..."
    optional: tuple[str, ...] = ()  # null throughout when the extract lacks them
    has_factors: bool = False  # a further text column for each factor
    published: bool = True
    adds_up: bool = False  # the rows of every asset that stores it are published, and not just the last one's
    never_null: tuple[str, ...] = ()  # a check cannot be made on a table with a gap in these

    @property
    def columns(self) -> dict[str, str]:
        return dict(column.split(":") for column in self.declaration.split())

    def to_arrow(self, frame: pd.DataFrame) -> pa.Table:
        further = [name for name in frame.columns if name not in self.columns]
        missing = [name for name in self.columns if name not in frame and name not in self.optional]
        if (further and not self.has_factors) or (missing and len(frame)):
            raise TypeError(f"A table does not match its definition: {further} undeclared, {missing} missing")
        arrays = {}
        for name, kind in (self.columns | dict.fromkeys(further, "text")).items():
            cells = pa.array(frame[name], from_pandas=True) if name in frame else pa.nulls(len(frame))
            arrays[name] = (pa.nulls(len(frame)) if cells.null_count == len(frame) else cells).cast(ARROW_TYPES[kind])
        return pa.table(arrays)

    def to_frame(self, stored: pa.Table) -> pd.DataFrame:
        absent = [
            name for name in self.optional if name in stored.column_names and stored[name].null_count == len(stored)
        ]
        frame = stored.drop_columns(absent).to_pandas(date_as_object=False)
        return frame.astype({name: "datetime64[s]" for name in frame if self.columns.get(name) == "date"})
