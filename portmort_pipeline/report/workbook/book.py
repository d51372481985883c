"""The sheets in their order: those for people, a list of the rest, and then the tables."""

import io

import xlsxwriter

from portmort_pipeline.report.results import Results
from portmort_pipeline.report.workbook.front_sheets import write_answers, write_basis, write_pivot_data
from portmort_pipeline.report.workbook.looks import HEADING, TITLE
from portmort_pipeline.report.workbook.table_sheets import write_table_sheets


def workbook(results: Results) -> bytes:
    book = xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True})
    write_answers(book, results)
    write_basis(book, results)
    write_pivot_data(book, results)
    about = book.add_worksheet("About")
    about.write_string(0, 0, f"{results.key.portfolio}, extract of {results.extract_date}", book.add_format(TITLE))
    currency = f" Money is in {results.money.currency}." if results.money.currency else ""
    about.write_string(1, 0, f"Hazards are yearly rates. Columns named low and high are 95% intervals.{currency}")
    about.write_row(3, 0, ["Sheet", "What it holds", "Cautions"], book.add_format(HEADING))
    for place, width in enumerate((26, 105, 60)):
        about.set_column(place, place, width)
    for line, (name, description, cautions) in enumerate(write_table_sheets(book, results), start=4):
        about.write_url(line, 0, f"internal:{name}!A1", string=name)
        about.write_string(line, 1, description)
        about.write_string(line, 2, " ".join(cautions))
    book.close()
    return content.getvalue()
