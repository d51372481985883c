"""Read the results of earlier releases as today's tables. Their files are never changed."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from portmort_pipeline.basis.bases import COHORT, CREDIBILITY, MODEL, PERIOD
from portmort_pipeline.basis.effects import AGE, AMOUNT, FADE, SELECTION, TABLE_GROUP, TAKE_ON, Effects, Term
from portmort_pipeline.basis.papers.model_effects import amount_term, selection_term
from portmort_pipeline.basis.tables.groups import EVERYONE
from portmort_pipeline.dates import day_number, to_days
from portmort_pipeline.errors import StoreError
from portmort_pipeline.models.terms.amount import AMOUNT_PARAMETERS
from portmort_pipeline.models.terms.selection import INITIAL, SELECTION_PARAMETERS

_INSTANCE_CLASS = {"module": "portmort_pipeline.resources.sqlite_record", "class": "LocalInstance"}

Load = Callable[[str], pd.DataFrame | None]


def migrated(load: Load, extract_date: date) -> Load:
    """Return a loader that also gives what 0.1 and 0.2 did not store. `load` gives None for a table that is absent."""

    def stored(name: str) -> pd.DataFrame:
        return pd.DataFrame() if (table := load(name)) is None else table

    def as_today(name: str) -> pd.DataFrame | None:
        table = load(name)
        if name == "valuations" and (table is None or "headline" not in table):
            return _valuations(stored("valuations"), stored("reserves"), extract_date)
        if name == "basis_effects" and table is None:
            made = [*_model_effects(stored), *_scaled_table_effects(stored("credibility"), extract_date)]
            return pd.concat(made, ignore_index=True) if made else None
        return table

    return as_today


def _valuations(table: pd.DataFrame, reserves: pd.DataFrame, extract_date: date) -> pd.DataFrame:
    """Those releases led with the basis that they recommended, and a model's reserve had no improvement."""
    if table.empty and len(reserves):
        table = reserves.rename(columns={"gender": "group"})
        table = table.assign(basis=MODEL, projection=PERIOD, date=pd.Timestamp(extract_date), recommended=False)
    if table.empty:
        return table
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
