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
from portmort_pipeline.monitoring.experience import SINCE_BASIS, YEAR_TO_DATE
from portmort_pipeline.report.results import Results, reasons
from portmort_pipeline.statistics.inference import excludes_one
from portmort_pipeline.thresholds import TELLING_DEATHS, TOLERABLE_SHARE
from portmort_pipeline.wording import Money, long_date, long_period

_GROUPS = {"M": "men", "F": "women", EVERYONE: "all members"}

Unit = Literal["count", "share", "money", "years"]
AT_65 = "life_expectancy:"  # and then the group
OF_EXPERIENCE = Figure.AE_BY_LIVES, Figure.NOWCAST
OF_PROFIT = Figure.AE_BY_AMOUNTS, Figure.NOWCAST, Figure.UNREPORTED_PENSION
_QUARTER_DAYS = 90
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
    period: str = ""
    usual: float = 1  # what a ratio would be but for chance, which over part of a year depends on the season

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
        return (
            self.low is not None
            and self.high is not None
            and excludes_one(self.low / self.usual, self.high / self.usual)
        )

    @property
    def verdict(self) -> str:
        """The verdict on a ratio's distance from 100%, so that the large figure is not read without it."""
        if self.unit != "share" or not self.range:
            return ""
        verdict = "beyond chance" if self.excludes_one else "within chance"
        return verdict + ", for the season" * (self.usual != 1)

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
    for name, period in _periods(results):
        found |= {name: replace(found[name], period=period)} if name in found else {}
    if "experience" in found:
        found["experience"] = replace(
            found["experience"], usual=seasonal(leading(results, "experience", LIVES).iloc[0])
        )
    if "reserve" in found and (basis := HeadlineBasis.of(results)):
        for name in found.keys() & {"reserve", "valuation_reserve", *_PARTS_OF_THE_RESERVE}:
            found[name] = replace(found[name], note=basis.omissions)
    return found


def tiles(figures: dict[str, KeyFigure]) -> list[KeyFigure]:
    """Return the figures that head a page."""
    at_65 = sorted(
        (name for name in figures if name.startswith(AT_65)), key=lambda name: name[len(AT_65) :] not in GENDERS
    )
    first = ["experience", "profit", "reserve", "valuation_reserve"] if "profit" in figures else []
    first = first or ["experience" if "experience" in figures else "by_lives", *at_65[:2], "reserve"]
    return [figures[name] for name in (*first, "standing", "unreported") if name in figures]


def leading(results: Results, table: str, weighting: str | None = None) -> pd.DataFrame:
    """Return the row for the year to date; or, if that is too little to tell anything, for the time since the basis."""
    to_date = results.rows("experience", period=YEAR_TO_DATE, weighting=LIVES).to_dict("records")
    tells = any(
        each["expected"] >= TELLING_DEATHS and (each["end"] - each["start"]).days >= _QUARTER_DAYS for each in to_date
    )
    rows = results.rows(table, period=YEAR_TO_DATE if tells else SINCE_BASIS)
    return rows[rows["weighting"] == weighting] if weighting else rows


def seasonal(row: pd.Series) -> float:
    """Return the A/E that the usual seasons alone would give, or 1 if they hardly matter."""
    return float(row["seasonal"]) if abs(row["seasonal"] - 1) > TOLERABLE_SHARE else 1


def against_normal(results: Results) -> pd.DataFrame:
    """Return the row for the last 13 weeks; or, if they are too few to tell anything, for the last year."""
    weeks, year = results["standing"], results["standing_year"].dropna(subset="ratio")
    return year if len(year) and ((weeks["normal"] < TELLING_DEATHS) & ~weeks["beyond_chance"]).any() else weeks


def _periods(results: Results) -> Iterator[tuple[str, str]]:
    today = f"At {long_date(results.extract_date)}"
    yield from ((name, today) for name in ("unreported", "valuation_reserve"))
    if basis := HeadlineBasis.of(results):
        yield "reserve", f"At {long_date(basis.valuation['date'])}"
    for row in against_normal(results).to_dict("records"):
        yield "standing", long_period(row["start"], results.extract_date)
    periods = {
        ("experience", "experience_by_amounts", "profit"): leading(results, "experience", LIVES),
        ("by_lives", "by_amounts"): results.rows("study", analysis="actual_expected").dropna(subset="start"),
    }
    for names, rows in periods.items():
        yield from ((name, long_period(row["start"], row["end"])) for row in rows.to_dict("records") for name in names)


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

    for name, weighting, by, figures in (
        ("experience", LIVES, "number", OF_EXPERIENCE),
        ("experience_by_amounts", AMOUNTS, "pension", OF_PROFIT),
    ):
        for row in leading(results, "experience", weighting).to_dict("records"):
            ratio = [row["ratio"], row["low"], row["high"]]
            yield name, f"Deaths against the valuation basis, by {by}", "share", ratio, figures
    for row in leading(results, "mortality_profit").to_dict("records"):
        yield "profit", "Mortality profit or loss", "money", [row["profit"], row["low"], row["high"]], OF_PROFIT
    for row in results.rows("valuation_basis", in_money=True).dropna(subset="basis").to_dict("records"):
        yield "valuation_reserve", "Reserve on the valuation basis", "money", [row["reserve"]], (Figure.CREDIBILITY,)

    for row in against_normal(results).to_dict("records"):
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
