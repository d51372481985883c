"""The few figures that the summary, the workbook's first sheet and the index all show."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import pandas as pd

from portmort_pipeline.basis.actual_expected import REFERENCE
from portmort_pipeline.basis.members import AMOUNTS, LIVES
from portmort_pipeline.basis.tables.groups import EVERYONE, GENDERS
from portmort_pipeline.extracts.reconciliation import SPELLS
from portmort_pipeline.findings import (
    Figure,
)
from portmort_pipeline.report.headline_basis import HeadlineBasis, group_name
from portmort_pipeline.report.reliability import reasons
from portmort_pipeline.report.results import Results
from portmort_pipeline.statistics.intervals import excludes_one
from portmort_pipeline.wording import Money

Unit = Literal["count", "share", "money", "years"]
AT_65 = "life_expectancy:"  # and then the group
_PARTS_OF_THE_RESERVE = {"reserve", "in_force_reserve", "unreported_reserve"}


@dataclass(frozen=True)
class KeyFigure:
    label: str
    unit: Unit
    value: float
    low: float | None = None
    high: float | None = None
    marked: bool = False  # a caution bears on it
    currency: str = ""
    note: str = ""  # to be shown wherever the figure is

    @property
    def shown(self) -> str:
        return self.written(self.value)

    @property
    def range(self) -> str:
        return "" if self.low is None or self.high is None else f"{self.written(self.low)} to {self.written(self.high)}"

    @property
    def with_range(self) -> str:
        return f"{self.shown} ({self.range})" if self.range else self.shown

    @property
    def excludes_one(self) -> bool:
        return self.low is not None and self.high is not None and excludes_one(self.low, self.high)

    @property
    def verdict(self) -> str:
        """On a ratio's distance from 100%, so that the large figure is not read without it."""
        if self.unit != "share" or not self.range:
            return ""
        return "beyond chance" if self.excludes_one else "within chance"

    def written(self, number: float) -> str:
        if self.unit == "money":
            return Money(self.currency).rounded(number)
        return format(number, {"count": ",.0f", "share": ".0%", "years": ".1f"}[self.unit])


def key_figures(results: Results) -> dict[str, KeyFigure]:
    """By name. One that is withheld, or that the data do not allow, is left out."""
    return dict(results.derived("key figures", lambda: _key_figures(results)))


def _key_figures(results: Results) -> dict[str, KeyFigure]:
    found, currency = {}, results.money.currency
    for name, label, unit, numbers, figures in _candidates(results):
        value, low, high = (None if pd.isna(each) else float(each) for each in [*numbers, None, None][:3])
        if value is not None:
            found[name] = KeyFigure(
                label, unit, value, low, high, bool(reasons(results["reliability"], figures)), currency
            )
    if "reserve" in found and (basis := HeadlineBasis.of(results)):
        for name in found.keys() & _PARTS_OF_THE_RESERVE:
            found[name] = replace(found[name], note=basis.omissions)
    return found


def tiles(figures: dict[str, KeyFigure]) -> list[KeyFigure]:
    """Those that head a page."""
    at_65 = sorted(
        (name for name in figures if name.startswith(AT_65)), key=lambda name: name[len(AT_65) :] not in GENDERS
    )
    return [figures[name] for name in ("standing", "unreported", "by_lives", *at_65[:2], "reserve") if name in figures]


def against_table(results: Results, weighting: str) -> pd.DataFrame:
    """The one row of all lives, if A/E is to be had."""
    cells = results.rows("actual_expected", against=REFERENCE, weighting=weighting, dimension=EVERYONE)
    return cells.dropna(subset="ratio")


def _candidates(results: Results) -> Iterator[tuple[str, str, Unit, list[float], tuple[Figure, ...]]]:
    basis = HeadlineBasis.of(results)
    for row in results["in_force"].to_dict("records"):
        yield "lives", "Lives in force", "count", [row["lives"]], ()
        yield "deaths", "Deaths on file", "count", [row["deaths"]], ()
    for row in results.rows("reconciliation", stage=SPELLS).to_dict("records"):
        yield "pension", "Yearly pensions in force", "money", [row.get("pension") or float("nan")], ()

    for row in results["standing"].to_dict("records"):
        label = f"Deaths in the last {row['weeks']} weeks, against normal"
        yield "standing", label, "share", [row["ratio"], row["low"], row["high"]], (Figure.EXCESS,)
    for row in results["unreported"].to_dict("records"):
        deaths, pension = ([row[f"{name}{end}"] for end in ("", "_low", "_high")] for name in ("deaths", "pension"))
        of_pension = Figure.NOWCAST, Figure.UNREPORTED_PENSION
        yield "unreported", "Deaths not yet reported", "count", deaths, (Figure.NOWCAST,)
        yield "unreported_pension", "Their yearly pensions", "money", pension, of_pension
        yield "overpaid", "Paid to them since they died", "money", [row["overpaid"]], of_pension

    for weighting, by, figure in ((LIVES, "number", Figure.AE_BY_LIVES), (AMOUNTS, "pension", Figure.AE_BY_AMOUNTS)):
        for row in against_table(results, weighting).to_dict("records"):
            ratio = [row["ratio"], row["low"], row["high"]]
            yield f"by_{weighting}", f"Deaths against the table (A/E), by {by}", "share", ratio, (figure,)
    if basis:
        for row in basis.at_65.to_dict("records"):
            label = f"Life expectancy at 65, {group_name(row['group'])}"
            yield f"{AT_65}{row['group']}", label, "years", [row["life_expectancy"]], basis.figures[:1]
        if basis.in_money:
            yield "reserve", "Reserve", "money", basis.valuation[["reserve", "low", "high"]].tolist(), basis.figures
            yield (
                "in_force_reserve",
                "Reserve for the members on file",
                "money",
                [basis.valuation["in_force_reserve"]],
                basis.figures,
            )
            yield (
                "unreported_reserve",
                "Less those whose deaths are not yet reported",
                "money",
                [basis.valuation["unreported_reserve"]],
                basis.figures,
            )
            yield "duration", "Duration of the reserve, in years", "years", [basis.valuation["duration"]], basis.figures
