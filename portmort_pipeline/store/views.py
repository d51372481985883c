"""portmort.duckdb: a view of each result table across all portfolios and extracts. Whatever the user adds is kept."""

import glob
import json
import logging
import re
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import duckdb

from portmort_pipeline import __version__
from portmort_pipeline.errors import FileHeld, StoreError
from portmort_pipeline.store.files import move
from portmort_pipeline.store.home import Home
from portmort_pipeline.tables import TABLES, Table

_STORAGE: dict[str, Any] = {"storage_compatibility_version": "v1.0.0", "autoinstall_known_extensions": False}
_DATE_FOLDER = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"  # and not a copy of one
_SQL_TYPES = {"text": "VARCHAR", "int": "BIGINT", "float": "DOUBLE", "date": "DATE", "bool": "BOOLEAN"}


def refresh_views(home: Home, factors: Sequence[str] = ()) -> None:
    """Remake the views if need be.

    The views find new results by themselves. They need remaking only for a new table, column, release or place.
    """
    present = [name for name, table in TABLES.items() if table.published and any(home.results.glob(_pattern(name)))]
    record = home.work / "views.json"
    columns = [table.declaration for table in TABLES.values()]
    needs = {"made for": [str(home.root), __version__, present, columns, _STORAGE], "factors": [*factors]}
    known = json.loads(record.read_text("utf-8")) if record.exists() and home.database.exists() else {"factors": []}
    is_current = known.get("made for") == needs["made for"] and {*factors} <= {*known["factors"]}
    if is_current and not home.is_behind(home.database):
        return
    try:
        _make_views(home, present)
    except duckdb.Error as error:
        raise StoreError(
            f"The results are stored, but {home.database.name} could not be renewed ({str(error).splitlines()[0]}). "
            "Check the free space, and delete any damaged folder of results."
        ) from None
    home.write(record, json.dumps(needs | {"factors": [*{*factors, *known["factors"]}]}))


def _make_views(home: Home, present: list[str]) -> None:
    """The file is built afresh and renamed into place, since a user who is reading it would lock out a writer."""
    with home.scratch() as scratch:
        with duckdb.connect(scratch / home.database.name, config=_STORAGE) as connection:
            if home.database.exists():
                _copy_users_objects(home.database, connection)
            theirs = {name.lower() for (name,) in connection.sql("SELECT table_name FROM duckdb_tables()").fetchall()}
            for name, table in TABLES.items():
                if table.published and name not in theirs:
                    rows = _files(home, name) if name in present else _empty(table)
                    connection.execute(f'CREATE OR REPLACE VIEW "{name}" AS {rows}')
                    connection.execute(f'COMMENT ON VIEW "{name}" IS {_literal(table.description)}')
        _log_of(home.database).unlink(missing_ok=True)  # it belongs to the old file, and would stop the new opening
        move(scratch / home.database.name, home.database)


def _copy_users_objects(database: Path, connection: duckdb.DuckDBPyConnection) -> None:
    """Copy the user's own tables and views.

    A file that cannot be read or copied is set aside, unless that is because a program is writing to it.
    """
    try:
        if _log_of(database).exists():  # left by a program that died, with its last changes
            connection.execute(f"ATTACH {_literal(str(database))} AS old; CHECKPOINT old; DETACH old")
        connection.execute(f"ATTACH {_literal(str(database))} AS old (READ_ONLY)")
        connection.execute(f'COPY FROM DATABASE old TO "{database.stem}"')
    except duckdb.Error as error:
        if re.search(r"\block\b|another process|already (open|attached)", str(error)):
            raise FileHeld(f"{database} is open for writing in another program. Close it.") from None
        aside = database.with_stem(f"{database.stem} (set aside {uuid.uuid4().hex[:8]})")
        for source, target in ((_log_of(database), _log_of(aside)), (database, aside)):
            if source.exists():
                move(source, target)
        logging.getLogger("portmort").warning(f"{database.name} could not be read. It is kept as {aside.name}.")
    finally:
        connection.execute("DETACH DATABASE IF EXISTS old")


def _log_of(database: Path) -> Path:
    return database.with_name(f"{database.name}.wal")


def _pattern(name: str) -> str:
    return f"*/{_DATE_FOLDER}/{name}.parquet"


def _files(home: Home, name: str) -> str:
    pattern = _literal(f"{glob.escape(home.results.as_posix())}/{_pattern(name)}")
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
