import re
from pathlib import Path

from portmort_pipeline.models.spec import ModelSpec
from portmort_pipeline.resources.portfolio_settings import PortfolioSettings
from portmort_pipeline.resources.settings import load_settings
from portmort_pipeline.resources.tables import TABLES
from portmort_pipeline.simulation.scenario import Scenario


def page(name):
    return (Path(__file__).parents[1] / "docs" / name).read_text("utf-8")


def example(name, language):
    return re.search(f"```{language}\n(.*?)```", page(name), re.DOTALL)[1]


def test_every_published_column_is_in_the_manual():
    for name, table in TABLES.items():
        if table.published:
            row = re.search(rf"^\| `{name}` .*", page("results.md"), re.MULTILINE)[0]
            assert [column for column in table.columns if f"`{column}`" not in row] == []


def test_every_setting_is_in_the_manual():
    for name, model in [("settings.md", PortfolioSettings), ("settings.md", ModelSpec), ("simulation.md", Scenario)]:
        assert [key for key in model.model_fields if f"`{key}`" not in page(name)] == []


def test_the_example_settings_load(tmp_path):
    (tmp_path / "portmort.toml").write_text(example("settings.md", "toml"))
    assert load_settings(tmp_path / "portmort.toml").of("uk3").models["mine"].obnr_by == "gender"


def test_the_notebook_example_runs():
    names = {}
    exec(example("results.md", "python"), names)
    assert names["fit"].converged
    assert names["delays"].summary["type_c"][0] > 0
