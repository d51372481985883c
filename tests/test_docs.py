import json
import pkgutil
import re
import runpy
import shlex
import shutil

import duckdb
import pytest

import portmort_pipeline as portmort
from portmort_pipeline import expectations
from portmort_pipeline.analysis.settings import PortfolioSettings
from portmort_pipeline.checks.own_suite import judge_own_suite
from portmort_pipeline.definitions import ASSETS
from portmort_pipeline.models.terms.spec import ModelSpec
from portmort_pipeline.simulation.scenario import Scenario
from portmort_pipeline.store.settings import Automation, Cluster, load_settings
from portmort_pipeline.tables import TABLES
from tests.builders import command, validated
from tests.services import PROJECT


def page(name):
    return (PROJECT / "docs" / name).read_text("utf-8")


def examples(name, language):
    return re.findall(f"```{language}\n(.*?)```", page(name), re.DOTALL)


def test_the_reference_is_what_the_definitions_give():
    pages = runpy.run_path(PROJECT / "docs" / "make_reference.py")["pages"]()
    assert [name for name, text in pages.items() if page(f"reference/{name}") != text] == [], "run `make docs`"


def test_every_published_column_is_in_the_manual():
    for name, table in TABLES.items():
        if table.published:
            row = re.search(rf"^\| `{name}` .*", page("reference/tables.md"), re.MULTILINE)[0]
            assert [column for column in table.columns if f"`{column}`" not in row] == []


def test_every_setting_is_in_the_manual():
    for model in (PortfolioSettings, ModelSpec, Automation, Cluster):
        assert [key for key in model.model_fields if f"| `{key}` |" not in page("reference/settings.md")] == []
    assert [key for key in Scenario.model_fields if f"`{key}`" not in page("simulation.md")] == []


def test_every_check_is_in_the_manual():
    explained = re.findall(r"^\| `(\w+)` \| \w", page("reference/checks.md"), re.MULTILINE)
    assert {key.name for asset in ASSETS for key in asset.check_keys} == set(explained)
    assert [name for name in expectations.__all__ if f"`{name}`" not in page("reference/checks.md")] == []


def test_the_examples_of_expectations_run(small_extract, monkeypatch):
    monkeypatch.setenv("GX_ANALYTICS_ENABLED", "false")
    exec(*examples("checks.md", "python"), names := {})
    assert (names["result"].success, names["result"].result["details"]["broken"]) == (False, False)
    suite = json.loads(*examples("checks.md", "json"))["expectations"]
    assert judge_own_suite(validated(small_extract.assign(amount=1, date_of_birth="1930-01-01")).policies, suite).passed


def test_every_example_of_settings_loads(tmp_path, real_data):
    shutil.copytree(real_data / "tables", tmp_path, dirs_exist_ok=True)
    shutil.copy(real_data / "population" / "united_kingdom.csv", tmp_path / "uk-weekly-deaths.csv")
    (tmp_path / "portmort.toml").write_text(
        "\n".join(examples("settings.md", "toml") + examples("operations.md", "toml") + examples("jobs.md", "toml"))
    )
    settings = load_settings(tmp_path / "portmort.toml")
    assert settings.of("uk3").models["mine"].obnr_by == "gender"
    assert settings.of("uk3").reference_tables["M"].loaded.ages[0] == 50
    assert (settings.automation.time_zone, settings.cluster.concurrent_runs) == ("Europe/London", 8)


def test_the_notebook_example_runs():
    names = {}
    exec(*examples("results.md", "python"), names)
    assert names["fit"].converged
    assert names["nowcast"].deaths.query("headline")["method"].unique().tolist() == ["history"]


def test_the_example_of_a_valuation_runs():
    exec(*examples("valuing.md", "python"), names := {})
    headline = names["basis"].valuations.query("headline and group == 'all'")
    assert names["valuation"].reserve == pytest.approx(headline["in_force_reserve"].item(), rel=2e-4)


def test_the_query_runs(finished):
    with duckdb.connect(finished[0] / "portmort.duckdb", read_only=True) as database:
        assert [row[2] > 0 for row in database.sql(*examples("results.md", "sql")).fetchall()] == [True, True]


@pytest.mark.whole_runs
def test_the_commands_run(tmp_path, monkeypatch, small_extract):
    monkeypatch.chdir(tmp_path)
    small_extract.to_csv("my-scheme-2025-06-01.csv", index=False)
    lines = "\n".join(examples("../README.md", "sh") + examples("simulation.md", "sh")).splitlines()
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("portmort")]
    for arguments in commands:
        assert command(tmp_path, *arguments, *["--lives", 2000] * (arguments[0] == "simulate")).exit_code == 0
    assert len(list(tmp_path.glob("results/*/*/report.html"))) == 3


def test_every_link_leads_somewhere():
    for path in [PROJECT / "README.md", PROJECT / "CHANGELOG.md", *PROJECT.glob("docs/**/*.md")]:
        for file, anchor in re.findall(r"\]\(([^#)]*)#?([^)]*)\)", path.read_text("utf-8")):
            text = (path.parent / file if file else path).read_bytes().lower()
            assert not anchor or f"# {anchor.replace('-', ' ')}".encode() in text, (path.name, file, anchor)


def test_no_subpackage_hides_a_public_function():
    assert {each.name for each in pkgutil.iter_modules(portmort.__path__)} & set(portmort.__all__) == set()


def test_every_source_file_that_the_manual_names_exists():
    paths = [f"/{path.relative_to(PROJECT).as_posix()}" for path in PROJECT.glob("[!.]*/**/*.py")]
    named = {
        name for path in (PROJECT / "docs").glob("*.md") for name in re.findall(r"`([\w/]+\.py)`", page(path.name))
    }
    assert [name for name in named if not any(path.endswith(f"/{name}") for path in paths)] == []
