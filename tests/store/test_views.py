"""portmort.duckdb keeps what a user puts in it, and opens whatever has happened to it."""

import shutil
import subprocess
import sys

import duckdb
import pytest

from portmort_pipeline.report.publish import refresh_overviews
from portmort_pipeline.store.home import Home
from tests.homes import LATER

USERS_PROGRAM = """
import duckdb, os, sys
database = duckdb.connect(sys.argv[1])
database.execute("CREATE TABLE mine AS SELECT 42 AS answer; CREATE VIEW reserve AS SELECT reserve FROM valuations")
print(flush=True)
input()
os._exit(1)
"""


def query(home, sql):
    with duckdb.connect(home / "portmort.duckdb", read_only=True) as database:
        return database.sql(sql).fetchall()


def test_a_users_tables_outlast_a_move_and_the_death_of_their_program(home, finished, caplog):
    arguments = [sys.executable, "-c", USERS_PROGRAM, home / "portmort.duckdb"]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as program:
        program.stdout.readline()
        refresh_overviews(Home(home))
        assert "is open for writing" in caplog.text
        program.communicate(b"\n")
    assert (home / "portmort.duckdb.wal").exists()
    refresh_overviews(Home(moved := home.rename(home.with_name("moved again"))))
    assert query(moved, "FROM mine") == [(42,)]
    assert query(moved, "FROM reserve") == query(moved, "SELECT reserve FROM valuations") != []
    assert str(moved) in query(moved, "SELECT sql FROM duckdb_views() WHERE view_name = 'lives'")[0][0]


def test_it_is_in_the_format_of_duckdb_1_and_passes_over_a_copied_folder(home):
    shutil.copytree(home / "results" / LATER, home / "results" / f"{LATER} - Copy")
    refresh_overviews(Home(home))
    assert int.from_bytes((home / "portmort.duckdb").read_bytes()[12:20], "little") == 64  # its storage version
    assert query(home, "SELECT count(*) FROM standing") == [(2,)]


@pytest.mark.parametrize("damaged", ["portmort.duckdb", "portmort.duckdb.wal"])
def test_a_damaged_file_gives_way_to_one_that_opens(home, damaged):
    (home / damaged).write_bytes(b"not a database" * 1000)
    refresh_overviews(Home(home))
    assert query(home, "SELECT count(*) FROM standing") == [(2,)]
