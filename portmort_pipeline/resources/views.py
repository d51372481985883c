"""portmort.duckdb: a view of each result table across all portfolios and extracts. It holds no data itself."""

import glob
from contextlib import suppress

import duckdb

from portmort_pipeline.resources.home import Home
from portmort_pipeline.resources.tables import TABLES
from portmort_pipeline.resources.tables.table import Table

_SQL_TYPES = {"text": "VARCHAR", "int": "BIGINT", "float": "DOUBLE", "date": "DATE", "bool": "BOOLEAN"}


def refresh_views(home: Home) -> None:
    """Built afresh and renamed into place, since a user who has the file open would lock out a writer."""
    with home.scratch() as scratch:
        with duckdb.connect(scratch / home.database.name, config={"autoinstall_known_extensions": False}) as connection:
            for name, table in TABLES.items():
                if table.published:
                    has_files = any(home.results.glob(f"*/*/{name}.parquet"))
                    connection.execute(f'CREATE VIEW "{name}" AS {_files(home, name) if has_files else _empty(table)}')
                    connection.execute(f'COMMENT ON VIEW "{name}" IS {_literal(table.description)}')
        with suppress(PermissionError):  # Windows, with the file open: its views find the new results anyway
            (scratch / home.database.name).replace(home.database)


def _files(home: Home, name: str) -> str:
    pattern = _literal(f"{glob.escape(home.results.as_posix())}/*/*/{name}.parquet")
    return (
        "SELECT parse_path(filename)[-3] AS portfolio, parse_path(filename)[-2]::DATE AS extract_date, "
        f"* EXCLUDE (filename) FROM read_parquet({pattern}, filename = true, union_by_name = true, "
        "hive_partitioning = false)"
    )


def _empty(table: Table) -> str:
    columns = {"portfolio": "text", "extract_date": "date"} | table.columns
    nulls = ", ".join(f'NULL::{_SQL_TYPES[kind]} AS "{name}"' for name, kind in columns.items())
    return f"SELECT {nulls} WHERE false"


def _literal(text: str) -> str:
    """A view's definition cannot take parameters."""
    return "'" + text.replace("'", "''") + "'"
