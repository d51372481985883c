"""Write the value of each member as CSV or as a workbook. Text is never taken for a formula."""

import codecs
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import xlsxwriter
from pyarrow import csv

from portmort_pipeline.errors import SettingsError

_EXCEL_ROWS = 1_048_575
_FORMATS = {"age": "0.00", "q": "0.000000", "row": "0", "reserve": "#,##0.00", "amount": "#,##0.00"}
_FORMATS |= {"year": "0"} | dict.fromkeys(["payments", "low", "high"], "#,##0")


def write_csv(members: pd.DataFrame, path: Path) -> None:
    texts = {
        str(name): column.str.replace(r"^([=+@\t\r-])", r"'\1", regex=True)
        for name, column in members.items()
        if column.dtype == "str"
    }
    with path.open("wb") as file:
        if not all(column.str.isascii().all() for column in texts.values()):
            file.write(codecs.BOM_UTF8)  # without which Excel misreads accents
        csv.write_csv(pa.Table.from_pandas(members.assign(**texts), preserve_index=False), file)


def write_workbook(members: pd.DataFrame, about: Sequence[str], path: Path) -> None:
    if len(members) > _EXCEL_ROWS:
        raise SettingsError(f"A sheet holds {_EXCEL_ROWS:,} rows, and there are {len(members):,}. Write a .csv file.")
    with path.open("wb") as file, xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
        sheet, heading = book.add_worksheet("values"), book.add_format({"bold": True, "bottom": 1})
        sheet.freeze_panes(1, 0)
        for place, name in enumerate(members.columns):
            look = {"num_format": _FORMATS.get(name.removeprefix("period_").removeprefix("cohort_"), "0.0000")}
            sheet.set_column(place, place, 50 if name == "note" else max(len(name) + 3, 14), book.add_format(look))
            sheet.write_string(0, place, name, heading)
        for line, row in enumerate(members.itertuples(index=False), start=1):
            for place, cell in enumerate(row):
                if not pd.isna(cell):
                    (sheet.write_string if isinstance(cell, str) else sheet.write_number)(line, place, cell)
        notes = book.add_worksheet("About")
        notes.set_column(0, 0, 130, book.add_format({"text_wrap": True}))
        for line, text in enumerate(about):
            notes.write_string(line, 0, text)
