"""`value`: the members of any file, on a basis from a notebook or from a portfolio's latest results."""

import datetime
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from portmort_pipeline.analysis.notebook import Basis
from portmort_pipeline.analysis.ranking import WITHHELD, figures_of
from portmort_pipeline.analysis.settings import PortfolioSettings
from portmort_pipeline.basis.bases import (
    BASES,
    COHORT,
    CREDIBILITY,
    MODEL,
    TABLE,
    ValuationBasis,
    assumptions,
    mean_escalation,
)
from portmort_pipeline.basis.plausibility import table_assumptions
from portmort_pipeline.basis.records import value_records
from portmort_pipeline.basis.reserves import case_ratios, cash_flows, interval
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.valuations import headline_row
from portmort_pipeline.checks.records import gender_gap, heaped_birth_dates, possible_truncation, reject_rate
from portmort_pipeline.dates import as_date, day_number
from portmort_pipeline.errors import SettingsError, StoreError, suggest
from portmort_pipeline.extracts.formats.file_names import date_in_name
from portmort_pipeline.extracts.layout import Layout, Matching
from portmort_pipeline.extracts.lives.deduplication import deduplicate
from portmort_pipeline.extracts.lives.matching import POLICY_LEVEL
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.extracts.parts.part import unvalued_columns
from portmort_pipeline.extracts.reading import Extract, read_members
from portmort_pipeline.extracts.validation import validate
from portmort_pipeline.findings import (
    Figure,
)
from portmort_pipeline.options import parse_options
from portmort_pipeline.report.results import Results, reasons
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import keys_in
from portmort_pipeline.store.portfolio_names import portfolio_named, section_of
from portmort_pipeline.store.results import COMPLETE, read_manifest
from portmort_pipeline.tables import TABLES
from portmort_pipeline.thresholds import MATERIAL_SHARE

_TABLES = ("valuations", "basis_effects", "basis", "reliability")  # of the results
_NOT_OF_THE_BASIS = {"discount_rate", "seed", "population_deaths"}  # the last grows from week to week


@dataclass(frozen=True)
class Valuation:
    """`members` has a row for each record. `remarks` counts those that were left out, or valued on an assumption."""

    members: pd.DataFrame = field(repr=False)
    remarks: pd.DataFrame = field(repr=False)
    on: str
    date: datetime.date
    reserve: float
    finding: str
    cautions: tuple[str, ...]
    low: float
    high: float
    duration: float
    cash_flows: pd.DataFrame = field(repr=False)


@dataclass(frozen=True)
class _Source:
    """Where the basis comes from. A reference table needs only the settings."""

    settings: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    struck_with: dict[str, Any] = field(default_factory=dict)  # the settings as they then were
    extract_date: datetime.date | None = None
    why_none: str = "Give a basis from `mortality_basis`, or a portfolio that has been run."


def value(
    members: str | Path | pd.DataFrame,
    basis: Basis | None = None,
    *,
    portfolio: str | None = None,
    on: str | None = None,
    date: datetime.date | str | None = None,
    home: str | Path | None = None,
    percentage: float = 100,
    **settings: Any,
) -> Valuation:
    """Return q, life expectancy, annuity factor and reserve for each member of a file or a data frame.

        value("members.csv", portfolio="scheme", on="credibility")
        value(frame, mortality_basis(lives), date="2026-01-01")
        value(frame, on="table", reference_tables={"M": "S1PMA.xml", "F": "S1PFA.xml"}, discount_rate=0.01)

    `on` is "model", "table" or "credibility", and by default the headline. `date` is by default that in the
    file's name, else that of the basis's extract, else today. `percentage` multiplies the basis's hazard. The other
    keywords are settings, and `improvement` among them replaces every improvement after the date.
    """
    if on is not None and on not in BASES:
        raise SettingsError(f"There is no basis '{on}'. {suggest(str(on), BASES)}")
    if basis is not None and (portfolio is not None or not isinstance(basis, Basis)):
        raise SettingsError("Give either a basis from `mortality_basis`, or portfolio='NAME'.")
    source = _of_notebook(basis) if basis else _of_portfolio(Home.locate(home), portfolio) if portfolio else _Source({})
    if not 10 <= percentage <= 1000:
        raise SettingsError("Give a percentage from 10 to 1,000, so that mortality 20% lighter is 80.")
    given = parse_options(PortfolioSettings, settings)
    # The source's own have been checked already, and their files read. Its improvements hold up to the date.
    kept = {name: each for name, each in source.settings.items() if name not in settings or name == "improvement"}
    options, file = given.model_copy(update=kept), members if isinstance(members, pd.DataFrame) else Path(members)
    named = date_in_name(file, options.date_in_names) if isinstance(file, Path) and date is None else None
    when = as_date(date) if date is not None else named or source.extract_date or datetime.date.today()
    chosen = _basis_named(on or _headline(source, options), source, options, day_number(when))
    chosen = chosen.shifted(np.log([percentage / 100]))
    if given.improvement is not None:
        chosen = replace(chosen, future=given.improvement_scale, projection=COHORT)

    extract = read_members(file, _layout(options, chosen), when)
    lives = deduplicate(validate(extract), **options.model_dump(include=set(Matching.model_fields)))
    table, remarks, points = value_records(extract, lives, chosen, _youngest_death(source))
    cautions = [*map(_tell, remarks.to_dict("records")), *_doubts(extract, lives, options)]
    cautions += dict.fromkeys(map(str, table_assumptions(options, chosen.future)))
    stress = f"{percentage:g}% of the mortality of " * (percentage != 100)
    finding = f"Valued on {when}, on {stress}{chosen.describe()}."
    if chosen.name != TABLE:
        effects = source.tables["basis_effects"]
        figure = figures_of(effects[effects["basis"] == chosen.name].iloc[0])[0]
        finding += f" It is drawn from the extract of {source.extract_date}."
        cautions += [*reasons(source.tables["reliability"], [figure]), *_changed_settings(source, options)]
    elif portfolio and on is None:
        cautions.append(f"The table is not fitted to any experience. {source.why_none}")
    finding += f" The reserve is {assumptions(options.discount_rate, chosen.improvements, mean_escalation(points))}."
    finding = f"{finding} {unvalued_columns(extract.decisions)}".rstrip()
    reserve = float(table["reserve"].sum())
    finding += _unreported_part(source, chosen.name, when, reserve)
    return Valuation(
        table, remarks, chosen.name, when, reserve, finding, tuple(cautions), *_totals(chosen, points, reserve)
    )


def _doubts(extract: Extract, lives: Lives, options: PortfolioSettings) -> list[str]:
    """Return what reading, matching and the checks on a file's records would say of it as an extract."""
    passed_over = [f"{count:,} rows are passed over: {kind}." for kind, count in extract.passed_over.items() if count]
    verdicts = [
        reject_rate.judge(lives.reconciliation, max_reject_rate=options.max_reject_rate),
        possible_truncation.judge(extract.records, passed_over=sum(extract.passed_over.values())),
        *(check.judge(lives.spells) for check in (heaped_birth_dates, gender_gap)),
    ]
    matching = [str(each) for each in lives.findings if each != POLICY_LEVEL]  # which bears only on fitting
    return [*extract.notes, *passed_over, *matching, *(each.message for each in verdicts if not each.passed)]


def _totals(basis: ValuationBasis, points: pd.DataFrame, reserve: float) -> tuple[float, float, float, pd.DataFrame]:
    """Return the reserve's range and duration, and the cash flows."""
    if not reserve:
        return 0, 0, np.nan, pd.DataFrame(columns=list(TABLES["cash_flows"].columns))
    values, (low, high) = basis.estimate.values(points), interval(reserve * case_ratios(basis, points))
    duration = np.average(values.duration[0], weights=values.annuity_factor[0] * points["pension"])
    return float(low), float(high), float(duration), cash_flows(basis, points)


def _unreported_part(source: _Source, name: str, when: datetime.date, reserve: float) -> str:
    """Where these are the portfolio's own members, say why its reserve is lower."""
    row = headline_row(source.tables["valuations"]) if source.tables else None
    if row is None or (row["basis"], row["date"].date()) != (name, when) or not row["unreported_reserve"]:
        return ""
    if abs(reserve / row["in_force_reserve"] - 1) > MATERIAL_SHARE:
        return ""
    return (
        f" Every member is taken to be alive. The portfolio's reserve of {row['reserve']:,.0f} is after deducting "
        f"{row['unreported_reserve']:,.0f} for deaths not yet reported."
    )


def _youngest_death(source: _Source) -> int:
    rates = source.tables.get("basis", pd.DataFrame())
    return int(rates["age"][~rates["extrapolated"]].min()) if len(rates) else 0


def _of_notebook(basis: Basis) -> _Source:
    tables = {name: getattr(basis, "rates" if name == "basis" else name) for name in _TABLES}
    settings, extract_date = basis._settings, basis._extract_date  # noqa: SLF001 (kept for this, and no part of the interface)
    return _Source(dict(settings), tables, settings.model_dump(mode="json"), extract_date, "See its `cautions`.")


def _of_portfolio(home: Home, portfolio: str) -> _Source:
    known, portfolio = home.settings(), portfolio_named(home.root, portfolio)
    settings = dict(known.of(portfolio))
    for key in reversed(keys_in(home.results, portfolio)):
        if (manifest := read_manifest(home, key)) and manifest["status"] == COMPLETE:
            with home.locked(str(key)):
                results = Results.in_folder(key, home.results / str(key))
                tables = {name: results[name] for name in _TABLES}
            withheld = reasons(tables["reliability"], [Figure.BASIS, Figure.CREDIBILITY], WITHHELD)
            why_none = " ".join(withheld) or "`portmort run` brings its results up to date."
            return _Source(settings, tables, manifest["settings"], key.extract_date, why_none)
    others = sorted({*known.portfolios, *(key.portfolio for key in keys_in(home.results))} - {portfolio})
    hint = "" if section_of(home.root, portfolio, known.portfolios) or not others else f" {suggest(portfolio, others)}"
    return _Source(
        settings, why_none=f"Portfolio '{portfolio}' has no results: it needs an extract that runs to the end.{hint}"
    )


def _headline(source: _Source, options: PortfolioSettings) -> str:
    if source.tables and (row := headline_row(source.tables["valuations"])) is not None:
        return str(row["basis"])
    if not options.reference_tables:
        return MODEL if source.tables else TABLE
    return CREDIBILITY if _is_stored(CREDIBILITY, source) else TABLE


def _is_stored(name: str, source: _Source) -> bool:
    return bool(source.tables) and name in set(source.tables["basis_effects"]["basis"])


def _basis_named(name: str, source: _Source, options: PortfolioSettings, day: int) -> ValuationBasis:
    if name != MODEL and not options.reference_tables:
        also = "" if source.tables else f" To value on a model: {source.why_none}"
        raise SettingsError(f"There is no table to value on. Give reference_tables in the settings.{also}")
    if name != TABLE and not _is_stored(name, source):
        raise StoreError(f"There is no {'model' if name == MODEL else 'fitted basis'} to value on. {source.why_none}")
    tables = options.model_dump(mode="json")["reference_tables"]
    if name == CREDIBILITY and source.struck_with["reference_tables"] != tables:
        raise StoreError(
            "The basis was found for other reference_tables than these. Run `portmort run`, or strike it again."
        )
    return ValuationBasis.stored(name, options, source.tables.get("basis_effects", pd.DataFrame()), day)


def _layout(options: PortfolioSettings, basis: ValuationBasis) -> Layout:
    """Return the layout with just the factors that the basis depends on."""
    in_tables = [name for choice in options.reference_tables.values() for name in choice.where]
    factors = tuple(name for name in dict.fromkeys([*basis.factors, *in_tables]) if name != "gender")
    unneeded = set(options.layout.factors) - set(factors)
    columns = {ours: tuple(theirs) for ours, theirs in options.named_columns.items() if ours not in unneeded}
    return options.layout.model_copy(update={"factors": factors, "columns": columns})


def _changed_settings(source: _Source, options: PortfolioSettings) -> list[str]:
    now = options.model_dump(mode="json", include=set(BasisSettings.model_fields) - _NOT_OF_THE_BASIS)
    changed = ", ".join(name for name in now if now[name] != source.struck_with.get(name))
    return [f"The basis was struck before these settings changed: {changed}. Strike it again."] if changed else []


def _tell(remark: dict[Any, Any]) -> str:
    rows = f"{remark['rows']:,} row{'s' * (remark['rows'] > 1)}"
    pension = f" with pensions of {remark['pension']:,.0f} a year" if remark["pension"] > 0 else ""
    return f"{'' if remark['valued'] else 'Not valued: '}{rows}{pension}: {remark['note']}."
