"""The headline basis, and the few figures that the summary, the workbook's first sheet and the index all show."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import pandas as pd

from portmort_pipeline.analysis.ranking import figures_of
from portmort_pipeline.basis.actual_expected import REFERENCE
from portmort_pipeline.basis.bases import MODEL, assumptions
from portmort_pipeline.basis.members import AMOUNTS, LIVES
from portmort_pipeline.basis.papers.weaknesses import incredible_old_age
from portmort_pipeline.basis.tables.choice import EVERYONE, GENDERS
from portmort_pipeline.basis.valuations import has_amounts, headline_row
from portmort_pipeline.extracts.audit import NOT_STUDIED, SPELLS
from portmort_pipeline.extracts.columns.codes import BY_FREQUENCY
from portmort_pipeline.extracts.parts.part import unvalued_columns
from portmort_pipeline.findings import Figure
from portmort_pipeline.report.results import Results, reasons
from portmort_pipeline.statistics.inference import excludes_one
from portmort_pipeline.wording import Money

_GROUPS = {"M": "men", "F": "women", EVERYONE: "all members"}

Unit = Literal["count", "share", "money", "years"]
AT_65 = "life_expectancy:"  # and then the group
_PARTS_OF_THE_RESERVE = {
    "in_force_reserve": "Reserve for the members on file",
    "unreported_reserve": "Less those whose deaths are not yet reported",
}


@dataclass(frozen=True)
class HeadlineBasis:
    valuation: pd.Series  # its row of `valuations`
    rates: pd.DataFrame  # by group and age

    @classmethod
    def of(cls, results: Results) -> "HeadlineBasis | None":
        return results.derived("headline basis", lambda: cls._find(results))

    @classmethod
    def _find(cls, results: Results) -> "HeadlineBasis | None":
        """Return the headline basis. A model of the papers' that is wild in old age is not offered at all."""
        if (row := headline_row(results["valuations"])) is None:
            return None
        if pd.notna(row["model"]) and incredible_old_age(results["basis"]):
            return None
        return cls(row, results.rows("table_rates", basis=row["basis"], projection=row["projection"]))

    @property
    def is_on_tables(self) -> bool:
        return bool(self.valuation["basis"] != MODEL)

    @property
    def figures(self) -> tuple[Figure, ...]:
        return figures_of(self.valuation)

    @property
    def in_money(self) -> bool:
        return has_amounts(self.valuation)

    @property
    def at_65(self) -> pd.DataFrame:
        return self.rates[self.rates["age"] == 65]

    @property
    def assumptions(self) -> str:
        return assumptions(
            self.valuation["discount_rate"], self.valuation["improvement"], self.valuation.get("escalation")
        )

    @property
    def omissions(self) -> str:
        """What the reserve lacks, in a few words to set beside it."""
        lacks = {
            "No discount": not self.valuation["discount_rate"],
            "No improvement": pd.isna(self.valuation["improvement"]),
        }
        return ", ".join(words for words, is_lacking in lacks.items() if is_lacking).capitalize()


def group_name(group: str) -> str:
    return _GROUPS.get(group, group)


def beside_the_reserve(results: Results) -> list[str]:
    """Return sentences on how the amounts were read, who is left out by design, and what else may change the money."""
    stages = results.rows("reconciliation", category=NOT_STUDIED)
    counts = "; ".join(f"{row.reason}: {row.records:,}" for row in stages.itertuples())
    by_frequency = "Each amount in the file is taken as one payment, and made yearly by its frequency."
    sentences = [
        by_frequency if len(results.rows("findings", kind=BY_FREQUENCY)) else "",
        counts and f"The study and the reserve leave out {stages['records'].sum():,} records ({counts}).",
        unvalued_columns(results["reading"]),
    ]
    return list(filter(None, sentences))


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
        """The verdict on a ratio's distance from 100%, so that the large figure is not read without it."""
        if self.unit != "share" or not self.range:
            return ""
        return "beyond chance" if self.excludes_one else "within chance"

    def written(self, number: float) -> str:
        if self.unit == "money":
            return Money(self.currency).rounded(number)
        return format(number, {"count": ",.0f", "share": ".0%", "years": ".1f"}[self.unit])


def key_figures(results: Results) -> dict[str, KeyFigure]:
    """Return the figures by name. One that is withheld, or that the data do not allow, is left out."""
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
        for name in found.keys() & {"reserve", *_PARTS_OF_THE_RESERVE}:
            found[name] = replace(found[name], note=basis.omissions)
    return found


def tiles(figures: dict[str, KeyFigure]) -> list[KeyFigure]:
    """Return the figures that head a page."""
    at_65 = sorted(
        (name for name in figures if name.startswith(AT_65)), key=lambda name: name[len(AT_65) :] not in GENDERS
    )
    return [figures[name] for name in ("standing", "unreported", "by_lives", *at_65[:2], "reserve") if name in figures]


def against_table(results: Results, weighting: str) -> pd.DataFrame:
    """Return the one row of all lives, if A/E is to be had."""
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
            for name, label in _PARTS_OF_THE_RESERVE.items():
                yield name, label, "money", [basis.valuation[name]], basis.figures
            yield "duration", "Duration of the reserve, in years", "years", [basis.valuation["duration"]], basis.figures
