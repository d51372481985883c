"""Write docs/reference/ from the definitions of the settings, the tables and the checks."""

import ast
import inspect
import json
import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

from pydantic import BaseModel

from portmort_pipeline import tables
from portmort_pipeline.analysis.settings import PortfolioSettings
from portmort_pipeline.basis.settings import BasisSettings, ModelSettings
from portmort_pipeline.basis.tables.choice import TableChoice
from portmort_pipeline.checks.catalogue import CHECKS
from portmort_pipeline.checks.check import TableCheck
from portmort_pipeline.extracts.layout import Layout, Matching
from portmort_pipeline.extracts.validation import HistorySettings
from portmort_pipeline.models.terms.spec import ModelSpec
from portmort_pipeline.models.window import Window
from portmort_pipeline.monitoring.settings import MonitoringSettings
from portmort_pipeline.store.settings import Automation, Cluster

FOLDER = Path(__file__).parent / "reference"
SETTINGS = {
    "Reading the extract": [Layout, HistorySettings, Matching],
    "The basis": [BasisSettings, MonitoringSettings],
    "The models": [Window, ModelSettings],
    "Checks and pages": [PortfolioSettings],
    "Keys of a reference table": [TableChoice],
    "Keys of a model": [ModelSpec],
    "Keys of automation": [Automation],
    "Keys of a cluster": [Cluster],
}
TABLES = {
    "The extract and the run": tables.EXTRACT_TABLES,
    "The valuation basis": tables.VALUATION_TABLES,
    "The fitted basis": tables.BASIS_TABLES,
    "The nowcast": tables.NOWCAST_TABLES,
    "The hazard and the delay": tables.MONITORING_TABLES,
    "The models": tables.MODEL_TABLES,
}


def section(title: str, headers: list[str], rows: list[list[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in [headers, ["---"] * len(headers), *rows]]
    return "\n".join([f"## {title}", "", *lines])


def page(title: str, opening: str, sections: list[str]) -> str:
    notice = "<!-- Written by `make docs`. Change the definitions. -->"
    return "\n\n".join([f"# {title}", notice, opening, *sections]) + "\n"


def listed(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def settings_of(model: type[BaseModel]) -> Iterator[list[str]]:
    """Yield each setting that the class itself defines, with its default and the docstring under it."""
    for field, text in pairwise(ast.parse(inspect.getsource(model)).body[0].body):
        if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr):
            definition = model.model_fields[field.target.id]
            default = None if definition.is_required() else definition.get_default(call_default_factory=True)
            toml = re.sub(r'"(\d{4}-\d\d-\d\d)"', r"\1", json.dumps(default, default=str))
            shown = "" if default in (None, (), {}) else f"`{toml}`"
            yield [f"`{field.target.id}`", shown, " ".join(text.value.value.split())]


def settings_page() -> str:
    sections = [
        section(title, ["Key", "Default", "Meaning"], [row for model in models for row in settings_of(model)])
        for title, models in SETTINGS.items()
    ]
    return page("Every setting", "[Settings](../settings.md) shows where these go, with examples.", sections)


def table_row(name: str, table: tables.Table) -> list[str]:
    columns = listed(table.columns) + ", and each factor" * table.has_factors
    return [f"`{name}`", f"{table.description}. {table.notes}".strip(), columns]


def tables_page() -> str:
    sections = [
        section(title, ["Table", "Holds", "Columns"], [table_row(*each) for each in group.items() if each[1].published])
        for title, group in TABLES.items()
    ]
    opening = (
        "Each is a Parquet file in `results/<portfolio>/<date>/`, and a view in [DuckDB](../results.md#duckdb). "
        "Hazards are yearly rates, `low` and `high` are a 95% range, and `estimated` includes the reported deaths. "
        "A column that the extract lacks is null, as is a withheld figure."
    )
    return page("Every table", opening, sections)


def expectation_row(check: TableCheck) -> list[str]:
    parameters = listed(each.name for each in check.parameters)
    return [f"`{check.name}`", f"`{check.expectation}`", f"`{check.table}`", parameters, check.observes]


def checks_page() -> str:
    failures = [[f"`{each.name}`", each.fails_when] for each in CHECKS.values()]
    expectations = [expectation_row(each) for each in CHECKS.values() if isinstance(each, TableCheck)]
    sections = [
        section("When each fails", ["Check", "Fails when"], failures),
        section("As expectations", ["Check", "Expectation", "Table", "Parameters", "Observed value"], expectations),
    ]
    opening = "A fault must also be beyond chance, and its message gives the remedy. See [Checks](../checks.md)."
    return page("Every check", opening, sections)


def pages() -> dict[str, str]:
    return {"settings.md": settings_page(), "tables.md": tables_page(), "checks.md": checks_page()}


if __name__ == "__main__":
    for name, text in pages().items():
        (FOLDER / name).write_text(text, "utf-8")
