import subprocess
import sys

import pytest

from tests.builders import command, result_table


def modules_loaded_by(code):
    script = f"import sys\ntry: exec({code!r})\nexcept SystemExit: pass\nprint(*sys.modules)"
    return set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    )


def test_help_and_the_notebook_functions_load_only_what_they_need():
    assert not {"dagster", "pandas", "numba"} & modules_loaded_by(
        "from portmort_pipeline.cli.main import app; app(['--help'])"
    )
    notebook = modules_loaded_by("from portmort_pipeline import *")
    assert "numba" in notebook
    assert not {"dagster", "great_expectations"} & notebook


def test_an_alert_is_sent_without_loading_dagster(tmp_path, webhook):
    (tmp_path / "portmort.toml").write_text(webhook[0])
    loaded = modules_loaded_by(
        f"from portmort_pipeline.cli.main import app; app(['notify', '--home', {str(tmp_path)!r}])"
    )
    assert (len(webhook[1]), {"dagster"} & loaded) == (1, set())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "nowhere.csv"], "does not exist"),
        (["run", __file__, "--portfolio", "../up"], "cannot name a portfolio"),
        (["run", __file__, "--extract-date", "01/02/2020"], "YYYY-MM-DD"),
        (["run", "--extract-date", "2020-01-01"], "exactly one file"),
        (["simulate", "--fault", "newyear_spike"], "Did you mean 'new_year_spike'"),
        (["simulate", "--lives", "0"], "lives"),
        (["notify"], "No receiver is set"),
        (["worker"], "needs a [cluster] section"),
        (["simulate", "--extract-date", "1999-01-01"], "after the portfolio's start"),
    ],
)
def test_a_mistake_gets_a_plain_message_and_status_2(tmp_path, arguments, words):
    run = command(tmp_path, *arguments)
    assert (run.exit_code, words in run.output) == (2, True), run.output


def test_simulated_extracts_never_join_a_real_portfolio(tmp_path):
    (real := tmp_path / "inbox" / "real").mkdir(parents=True)
    (real / "2020-01-01.csv").write_text("precious")
    assert command(tmp_path, "simulate", "--lives", 10, "--portfolio", "real").exit_code == 2
    assert len(list(real.iterdir())) == 1


def test_extracts_of_two_simulated_populations_are_not_mixed(tmp_path):
    assert command(tmp_path, "simulate", "--lives", 10, "--extract-date", "2020-01-01").exit_code == 0
    assert command(tmp_path, "simulate", "--lives", 10, "--extract-date", "2020-02-01").exit_code == 2


@pytest.mark.whole_runs
def test_simulate_then_run(tmp_path):
    assert command(tmp_path, "simulate", "--lives", 3000, "--fault", "mid_month_deaths").exit_code == 0
    assert "Warning (mid_month_deaths)" in command(tmp_path, "run").output
    checks = result_table(tmp_path, "simulated-uk3/2021-01-01", "checks")
    assert checks["check"][~checks["passed"]].tolist() == ["mid_month_deaths"]
