"""All that reads what releases 0.1 and 0.2 wrote. Their results are given as today's tables, and never changed."""

import json
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import yaml

from portmort_pipeline.basis.bases import COHORT, CREDIBILITY, MODEL, PERIOD
from portmort_pipeline.basis.effects import AGE, AMOUNT, FADE, SELECTION, TABLE_GROUP, TAKE_ON, Effects, Term
from portmort_pipeline.basis.papers.model_effects import amount_term, selection_term
from portmort_pipeline.basis.tables.choice import EVERYONE
from portmort_pipeline.dates import day_number, to_days
from portmort_pipeline.errors import StoreError
from portmort_pipeline.findings import Level, Owner
from portmort_pipeline.models.terms.curves import AMOUNT_PARAMETERS, INITIAL, SELECTION_PARAMETERS
from portmort_pipeline.store.files import make_private, protect_tables
from portmort_pipeline.store.results import MANIFEST, REPORT, SUMMARY, WORKBOOK, read_table
from portmort_pipeline.tables import TABLES

_INSTANCE_CLASS = {"module": "portmort_pipeline.resources.sqlite_record", "class": "LocalInstance"}

Load = Callable[..., pd.DataFrame]


def results_reader(folder: Path, extract_date: date) -> Load:
    """Return a function that reads a table of these results, with any columns given. An absent one is empty."""

    def stored(name: str, columns: list[str] | None = None) -> pd.DataFrame:
        return read_table(folder, name, columns) if (folder / f"{name}.parquet").exists() else TABLES[name].empty()

    def as_today(name: str, columns: list[str] | None = None) -> pd.DataFrame:
        table = stored(name, columns)
        if name == "valuations" and (table.empty or "headline" not in table) and is_old():
            return _valuations(table, stored("reserves"), extract_date)
        if name == "checks" and "tested" not in table:
            return table.assign(tested=True, observed=np.nan)
        if name == "table_rates" and is_old():
            return _table_rates(table, stored("basis"))
        if name in _ADDED and not (folder / f"{name}.parquet").exists():
            return _ADDED[name](as_today, extract_date)
        return table

    def is_old() -> bool:
        return not (folder / "basis_effects.parquet").exists()

    return as_today


def _in_force(load: Load, _: date) -> pd.DataFrame:
    days = load("hazard").query("group == 'all'")
    return pd.DataFrame([{"lives": days["in_force"].tail(2).max(), "deaths": days["deaths"].sum()}]).dropna()


def _findings(load: Load, _: date) -> pd.DataFrame:
    """Every failed check was a warning then."""
    failed = load("checks").query("tested and not passed")
    levels = failed["check"].map({"mortality_shock": Level.ALARM}).fillna(Level.WARNING)
    return (
        TABLES["findings"]
        .empty()
        .assign(
            kind=failed["check"],
            source=failed["check"],
            level=levels.mask(failed["severity"] == "error", Level.BLOCKED),
            owner=Owner.ACTUARY,
            finding=failed["message"],
            advice="",
            for_trustees=failed["message"].mask(levels == Level.ALARM, "A shock."),
        )
    )


def _table_rates(table: pd.DataFrame, basis: pd.DataFrame) -> pd.DataFrame:
    """A model's rates were stored only in `basis`."""
    own = basis.drop_duplicates(["gender", "age"], keep="last").rename(columns={"gender": "group"})
    return pd.concat([table, own.assign(basis=MODEL, projection=PERIOD).filter(list(table))], ignore_index=True)


def _basis_effects(load: Load, extract_date: date) -> pd.DataFrame:
    made = [*_model_effects(load), *_scaled_table_effects(load("credibility"), extract_date)]
    return pd.concat(made, ignore_index=True) if made else TABLES["basis_effects"].empty()


_ADDED = {"in_force": _in_force, "findings": _findings, "basis_effects": _basis_effects}


def _valuations(table: pd.DataFrame, reserves: pd.DataFrame, extract_date: date) -> pd.DataFrame:
    """Return `valuations` with today's columns.

    Those releases led with the basis that they recommended, and a model's reserve had no improvement.
    """
    if table.empty and len(reserves):
        table = reserves.rename(columns={"gender": "group"})
        table = table.assign(basis=MODEL, projection=PERIOD, date=pd.Timestamp(extract_date), recommended=False)
    if table.empty:
        return TABLES["valuations"].empty()
    basis = next(iter(table["basis"][table["recommended"].astype(bool)]), MODEL)
    own = table["basis"] == basis
    return table.assign(
        headline=own & (table["projection"] == (PERIOD if basis == MODEL else table["projection"][own].iloc[-1])),
        in_force_reserve=table["reserve"],
        unreported_reserve=0.0,
        duration=np.nan,
        improvement=table["projection"].map({COHORT: "that of the tables"}),
        model=table["basis"].map({MODEL: next(iter(reserves.get("model", [])), None)}),
    )


def _model_effects(stored: Callable[[str], pd.DataFrame]) -> list[pd.DataFrame]:
    curves, rows = stored("basis_curves"), stored("basis_terms")
    if curves.empty:
        return []
    ages, estimates = curves["age"].to_numpy(), dict(zip(rows["term"], rows[["estimate"]].to_numpy(float), strict=True))
    terms = {
        AGE: Term.curve(ages, curves["log_hazard"].to_numpy()[None]),
        FADE: Term(ages, curves[["youngest", "oldest"]].to_numpy()[None]),
    }
    for name, own in rows[rows["oldest"].notna() | (rows["term"] == TAKE_ON)].groupby("term"):
        terms[str(name)] = Term(
            own["level"].to_numpy(object), np.nan_to_num(own[["estimate", "oldest"]].to_numpy(float))[None]
        )
    if AMOUNT_PARAMETERS[0] in estimates:
        terms[AMOUNT] = amount_term(*(estimates[name] for name in AMOUNT_PARAMETERS))
    if INITIAL in estimates:
        terms[SELECTION] = selection_term(*(estimates[name] for name in SELECTION_PARAMETERS))
    day = int(to_days(stored("basis")["reference_date"])[0])
    return [Effects(day, terms).table().assign(basis=MODEL, model=curves["model"].iloc[0])]


def _scaled_table_effects(credibility: pd.DataFrame, extract_date: date) -> list[pd.DataFrame]:
    if credibility.empty or credibility["applied"].isna().any():
        return []
    rows = credibility.drop_duplicates("group", keep="last").set_index("group")
    whole = np.log(rows.loc[[EVERYONE], ["applied", "low", "high"]].to_numpy(float)[0] / 100)
    by_group = np.log(rows["applied"].to_numpy() / 100) - whole[0]
    terms = {
        TABLE_GROUP: Term(rows.index.to_numpy(object), np.c_[by_group, by_group][None]),
        FADE: Term.curve(np.array([0.0, 1.0]), np.ones((1, 2))),
    }
    return [Effects(day_number(extract_date), terms).shifted(whole).table().assign(basis=CREDIBILITY, model=None)]


def migrated_dagster_yaml(text: str, path: Path, retention: object) -> str:
    """Remove the instance class that 0.2 named, and add the retention that 0.1 lacked. The user's own lines stay."""
    try:
        own = dict(yaml.safe_load(text) or {})
    except (yaml.YAMLError, TypeError, ValueError):
        raise StoreError(
            f"{path} is not valid YAML. Correct it, or delete it and portmort will write another."
        ) from None
    wanted = {"retention": retention} | own
    if own.get("instance_class") == _INSTANCE_CLASS:
        del wanted["instance_class"]
        text = text.replace(yaml.safe_dump({"instance_class": _INSTANCE_CLASS}), "")
    if "retention" not in own:
        text = f"{text.rstrip()}\n{yaml.safe_dump({'retention': retention})}"
    with suppress(yaml.YAMLError):
        if yaml.safe_load(text) == wanted:
            return text
    return yaml.safe_dump(wanted)  # it was laid out in some other way, such as {...}


def close_to_other_accounts(archive: Path, results: Path, keys: Path) -> None:
    """Make a home's personal data private. The archive comes last, and so shows that it is done."""
    for folder in results.glob("*/*/"):
        protect_tables(folder)
        with suppress(OSError, ValueError):  # those workbooks list the rejects by policy id
            if pq.read_metadata(folder / "rejects.parquet").num_rows:
                make_private(folder / "results.xlsx")
    for folder in (keys, archive):
        for path in folder.rglob("*"):
            make_private(path)
    make_private(archive)


def is_result_file(path: Path) -> bool:
    """Tell portmort's own files from the user's, in results whose manifest does not list them."""
    is_table = path.suffix == ".parquet" and path.stem in TABLES
    is_basis = path.name.startswith("basis_") and path.suffix in (".csv", ".xml")
    return is_table or is_basis or path.name in (MANIFEST, REPORT, SUMMARY, WORKBOOK)


def has_first_release_receipts(portfolio_folder: Path) -> bool:
    """Those of 0.1, which spelt some portfolios' names otherwise, did not name their release."""
    receipts = portfolio_folder.glob("*/0001/.receipt.json")
    return any("package_version" not in json.loads(path.read_text("utf-8")) for path in receipts)
