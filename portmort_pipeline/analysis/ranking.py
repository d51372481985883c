"""Rank a run's findings, and decide which figures they mark. The terminal, the pages and the index show this alone."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from portmort_pipeline.basis.actual_expected import REFERENCE
from portmort_pipeline.basis.members import AMOUNTS, LIVES
from portmort_pipeline.basis.tables.choice import EVERYONE
from portmort_pipeline.basis.valuations import headline_row
from portmort_pipeline.checks.catalogue import CHECKS
from portmort_pipeline.findings import ACTUAL_EXPECTED, PAPERS_VALUES, RECENT, Figure, Finding, Level, Owner
from portmort_pipeline.statistics.inference import Z_95
from portmort_pipeline.tables import TABLES
from portmort_pipeline.thresholds import HEADLINE_DAYS, TOLERABLE_SHARE
from portmort_pipeline.wording import Money, Style

CLEAR, MARKED, WITHHELD = "clear", "marked", "withheld"
Load = Callable[[str], pd.DataFrame]


@dataclass(frozen=True)
class Ranking:
    findings: pd.DataFrame
    reliability: pd.DataFrame


def rank(found: Iterable[tuple[str, Finding]], table: Load, money: Money) -> Ranking:
    """`found` has each finding with the asset that made it, and `table` gives the results that they bear on.

    A finding marks a figure if it could move it by more than its standard error. It is a warning if that figure is one
    that the summary leads with.
    """
    errors, leading = _relative_errors(table), _leading_figures(table)
    rows, marks = list[dict[str, Any]](), list[dict[str, Any]]()
    for_actuary, for_trustees = Style(money), Style(money, long_dates=True)
    for asset, finding in found:
        marked = {figure: effect for figure, effect in finding.doubt.items() if effect > errors[figure]}
        levels = [finding.level]
        levels += [Level.WARNING] * bool(marked.keys() & leading) + [Level.WITHHELD] * bool(finding.withholds)
        levels += [Level.ACTION] * (finding.owner != Owner.NOBODY and finding.level != Level.ROUTINE)
        row: dict[str, Any] = {
            "kind": finding.kind,
            "source": finding.kind if finding.kind in CHECKS else asset,
            "level": min(levels, key=list(Level).index).value,
            "owner": finding.owner.value,
            "finding": for_actuary.fill(finding.for_actuary, finding.facts),
            "advice": for_actuary.fill(finding.advice, finding.facts),
            "for_trustees": for_trustees.fill(finding.for_trustees, finding.facts),
            "facts": json.dumps(finding.facts, default=_plain, ensure_ascii=False),
        }
        rows.append(row)
        row = row | {"reason": finding.told(for_actuary)}
        marks += [row | {"figure": figure.value, "status": WITHHELD} for figure in finding.withholds]
        marks += [
            row | {"figure": figure.value, "status": MARKED, "effect": effect, "std_error": errors[figure]}
            for figure, effect in marked.items()
        ]
    # Every figure has a row, so that a query can tell a clear one from a misspelt name.
    doubted = {each["figure"] for each in marks}
    marks += [{"figure": figure.value, "status": CLEAR} for figure in Figure if figure not in doubted]
    rows.sort(key=lambda row: list(Level).index(row["level"]))
    marks.sort(key=lambda row: (list(Figure).index(row["figure"]), row["status"] == MARKED, -row.get("effect", 0)))
    return Ranking(
        _table("findings", rows, ["level", "finding", "advice"]), _table("reliability", marks, ["figure", "reason"])
    )


def _relative_errors(table: Load) -> dict[Figure, float]:
    """Return each figure's standard error as a share of itself. One that has no range is allowed TOLERABLE_SHARE."""

    def error(name: str, value: str, prefix: str = "", **wanted: object) -> float:
        for row in _rows(table(name), wanted):
            size, low, high = np.array([row[value], row[f"{prefix}low"], row[f"{prefix}high"]], dtype=float)
            if size > 0 and high > low:
                return float((high - low) / (2 * Z_95 * size))
        return TOLERABLE_SHARE

    whole = {"against": REFERENCE, "dimension": EVERYONE}
    return dict.fromkeys(Figure, TOLERABLE_SHARE) | {
        Figure.NOWCAST: error("nowcast", "estimated", headline=True, days=HEADLINE_DAYS),
        Figure.UNREPORTED_PENSION: error("unreported", "pension", "pension_"),
        Figure.EXCESS: error("standing", "ratio"),
        Figure.AE_BY_LIVES: error("actual_expected", "ratio", weighting=LIVES, **whole),
        Figure.AE_BY_AMOUNTS: error("actual_expected", "ratio", weighting=AMOUNTS, **whole),
        **dict.fromkeys(PAPERS_VALUES, error("reserves", "reserve", gender=EVERYONE)),
        Figure.CREDIBILITY: error("valuations", "reserve", headline=True, group=EVERYONE),
    }


def _leading_figures(table: Load) -> frozenset[Figure]:
    row = headline_row(valuations) if len(valuations := table("valuations")) else None
    return RECENT | ACTUAL_EXPECTED | {*([Figure.CREDIBILITY] if row is None else figures_of(row))}


def figures_of(row: pd.Series) -> tuple[Figure, ...]:
    """Return the figures that a basis gives. Its row names a `model` only if that is one of the papers'."""
    return (Figure.BASIS, Figure.RESERVE) if pd.notna(row["model"]) else (Figure.CREDIBILITY,)


def _rows(table: pd.DataFrame, wanted: dict[str, object]) -> list[dict[Any, Any]]:
    if table.empty or not wanted:
        return table.to_dict("records")
    return table[np.all([table[name] == value for name, value in wanted.items()], axis=0)].to_dict("records")


def _table(name: str, rows: list[dict[str, Any]], key: list[str]) -> pd.DataFrame:
    """Several assets may give the same reason, and the first of them is kept."""
    return pd.DataFrame(rows, columns=list(TABLES[name].columns)).drop_duplicates(key, ignore_index=True)


def _plain(fact: object) -> object:
    return fact.item() if isinstance(fact, np.generic) else Style().day(fact)
