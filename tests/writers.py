"""Write sheets of rows as each kind of workbook, with a library that is not the reader's."""

import zipfile
from datetime import datetime

import openpyxl
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from odf.text import P
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from pyxlsbwriter import XlsbWriter

_LIBREOFFICE = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"


def is_error(cell):
    return isinstance(cell, str) and cell.startswith("#")


def _xlsx(path, sheets, epoch=None):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    workbook.epoch = epoch or workbook.epoch
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    workbook.save(path)


def _xls(path, sheets, epoch=None):
    workbook, as_date = xlwt.Workbook(), xlwt.easyxf(num_format_str="dd/mm/yyyy")
    workbook.dates_1904 = epoch == CALENDAR_MAC_1904
    for name, rows in sheets.items():
        sheet = workbook.add_sheet(name)
        for number, row in enumerate(rows):
            for place, cell in enumerate(row):
                if is_error(cell):
                    sheet.row(number).set_cell_error(place, cell.replace("#N/A", "#N/A!"))
                elif cell != "":
                    sheet.write(number, place, cell, *[as_date] * isinstance(cell, datetime))
    workbook.save(path)


def _xlsb(path, sheets):
    with XlsbWriter(str(path)) as workbook:
        for name, rows in sheets.items():
            workbook.add_sheet(name)
            width = max(map(len, rows), default=0)
            workbook.write_sheet([[*row, *[""] * (width - len(row))] for row in rows])


def _ods_cell(cell):
    if isinstance(cell, datetime):
        return TableCell(valuetype="date", datevalue=cell.isoformat())
    if not isinstance(cell, str):
        return TableCell(valuetype="float", value=cell)
    made = TableCell(**{"valuetype": "string"} if cell else {})
    if is_error(cell):  # as LibreOffice writes one
        made.setAttribute("stringvalue", "")
        made.setAttrNS(_LIBREOFFICE, "value-type", "error")
    if cell:
        made.addElement(P(text=cell))
    return made


def _ods(path, sheets):
    document = OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        document.spreadsheet.addElement(table := Table(name=name))
        for row in rows:
            table.addElement(line := TableRow())
            for cell in row or [""]:
                line.addElement(_ods_cell(cell))
    document.save(str(path))


WORKBOOKS = {"xlsx": _xlsx, "xlsm": _xlsx, "xls": _xls, "xlsb": _xlsb, "ods": _ods}


def write_workbook(path, sheets, **options):
    """`sheets` are lists of rows, by name. A blank is "", and text that begins with # is an error."""
    WORKBOOKS[path.suffix[1:]](path, sheets, **options)
    return path


def zipped(path, *files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/._extract", "clutter")
        for file in files:
            archive.write(file, f"export/{file.name}")
    return path
