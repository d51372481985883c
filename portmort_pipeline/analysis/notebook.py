"""The functions at the package root. They evaluate the pipeline's own steps and checks, in memory."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from portmort_pipeline.analysis import basis_steps, extract_steps, model_steps, monitoring_steps, valuation_steps
from portmort_pipeline.analysis.evaluation import ASSETS, Analysis
from portmort_pipeline.analysis.extract_steps import NO_PREVIOUS, Previous
from portmort_pipeline.analysis.fit import Fit, as_fit
from portmort_pipeline.analysis.ranking import Ranking, rank
from portmort_pipeline.analysis.settings import PortfolioSettings
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.errors import NotApplicable, SettingsError, suggest
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.extracts.validation import Validated
from portmort_pipeline.findings import Level
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.hazard_series import bandwidth_for, hazard_series
from portmort_pipeline.models.search import search_terms
from portmort_pipeline.models.terms.spec import BUILT_IN_MODELS, CHOSEN, ModelSpec
from portmort_pipeline.models.window import Window
from portmort_pipeline.monitoring.settings import MonitoringSettings
from portmort_pipeline.nowcasting.backtest import LEAST_NOWCASTS
from portmort_pipeline.nowcasting.comparison import Comparison
from portmort_pipeline.options import parse_options
from portmort_pipeline.study.period import find_study
from portmort_pipeline.tables import TABLES
from portmort_pipeline.wording import Money


def nelson_aalen(lives: Lives, *, bandwidth: float | None = None, by: Sequence[str] | None = None) -> pd.DataFrame:
    """Return a row a day, for all lives and for each level of the factors in `by` (default: gender and every factor).

    The hazard is the yearly rate of death over `bandwidth` years centred on the date, which by default are more
    where deaths are few. It makes no allowance for age, so it is no basis for reserving.
    """
    return hazard_series(lives, find_study(lives).dating, bandwidth_for(lives) if bandwidth is None else bandwidth, by)


def compare_extracts(earlier: Validated, later: Validated, *, bandwidth: float | None = None) -> Comparison:
    """Find the deaths that had occurred by the earlier extract and were reported only in the later one (type C).

    Type A deaths are those that the earlier extract showed, in its own calendar year. Policies are compared and not
    lives, since a late-reported death can itself put a life in conflict and have it excluded.
    """
    return analyse(later, [earlier], bandwidth=bandwidth)[monitoring_steps.delay_analysis]


def fit(
    lives: Lives,
    model: str | None = None,
    *,
    start: date | str | None = None,
    end: date | str | None = None,
    ages: tuple[int, int] | None = None,
    hermite_ages: tuple[int, int] = (50, 110),
    revaluation_rate: float | None = None,
    widen_intervals: bool = False,
    baselines: Mapping[str, str] | None = None,
    **terms: Any,
) -> Fit:
    """Fit a built-in model by name, or one made of terms, or a built-in one with some terms changed.

        fit(lives, "obnr_gaussian")
        fit(lives, "chosen", baselines={"product": "Standard"})
        fit(lives, age="hermite2", factors=["gender"], trend=True, season=True, obnr="gaussian", obnr_by="gender")

    The terms and the other arguments are the settings of the same names. Time whose deaths are missing from the file
    is left out, unless `start` or `end` says otherwise, and the note says so.
    """
    if model is not None and model not in (names := [*BUILT_IN_MODELS, CHOSEN]):
        raise SettingsError(f"There is no built-in model '{model}'. {suggest(str(model), names)}")
    if baselines and model != CHOSEN:
        raise SettingsError("baselines is for the model 'chosen'. In another, list the baseline first in level_groups.")
    shared = {"hermite_ages": hermite_ages, "revaluation_rate": revaluation_rate, "widen_intervals": widen_intervals}
    window = parse_options(Window, {"start": start, "end": end, "ages": ages} | shared)
    analysis = analyse(lives, **dict(window))
    study, fitter = analysis[extract_steps.study], Fitter(analysis[model_steps.sample])
    search = search_terms(fitter, baselines or {}) if model == CHOSEN else None
    named = search.spec if search else BUILT_IN_MODELS[model] if model else ModelSpec()
    spec = parse_options(ModelSpec, named.model_dump() | terms)
    fitted = fitter.fit(model if model and not terms else "custom", spec)
    period = [study.describe(window)] if study.window(window) != window and not (spec.obnr and study.late) else []
    notes = [fitted.note, *(search.findings if search else []), *period, *study.faults(window)]
    return as_fit(replace(fitted, note=" ".join(map(str, filter(None, notes)))))


@dataclass(frozen=True)
class Nowcast:
    """Each table is the result table of the same name, but for `deaths`, which is stored as `nowcast`."""

    deaths: pd.DataFrame
    adjusted_hazard: pd.DataFrame = field(repr=False)
    excess: pd.DataFrame = field(repr=False)
    unreported: pd.DataFrame = field(repr=False)
    notifications: pd.DataFrame = field(repr=False)
    obnr_nowcasts: pd.DataFrame = field(repr=False)
    finding: str
    cautions: tuple[str, ...]
    excess_peaks: pd.DataFrame = field(repr=False)
    reporting_speed: pd.DataFrame = field(repr=False)
    backlogs: pd.DataFrame = field(repr=False)
    group_delays: pd.DataFrame = field(repr=False)
    standing: pd.DataFrame = field(repr=False)
    population: pd.DataFrame = field(repr=False)
    findings: pd.DataFrame = field(repr=False)
    reliability: pd.DataFrame = field(repr=False)


def nowcast(
    lives: Lives,
    *,
    earlier: Sequence[Validated] = (),
    start: date | str | None = None,
    ages: tuple[int, int] | None = None,
    bandwidth: float | None = None,
    seed: int = 0,
    revaluation_rate: float | None = None,
    population_deaths: str | Path | None = None,
) -> Nowcast:
    """Estimate the deaths not yet reported, and the hazard as it will look once they are.

    The delay is learned from the `earlier` extracts, or from notification dates. With neither it is fitted to the
    experience from `start` at `ages`, which cannot tell it from a real change in mortality in the last few weeks,
    unless a file of `population_deaths` shows that change.
    """
    given = {"start": start, "ages": ages, "revaluation_rate": revaluation_rate, "population_deaths": population_deaths}
    analysis = analyse(
        lives, earlier, **dict(parse_options(BasisSettings, given | {"seed": seed})), bandwidth=bandwidth
    )
    made = analysis[monitoring_steps.obnr_adjusted_hazards]
    ranking = _ranked(analysis, monitoring_steps.excess_deaths)
    return Nowcast(deaths=made.deaths, finding=made.description, **_fields(Nowcast, analysis, ranking))


@dataclass(frozen=True)
class Basis:
    """Each table is the result table of the same name, but for `rates`, which is stored as `basis`."""

    fit: Fit | None = field(repr=False)  # None if the deaths are too few for any of the papers' models
    reference_date: date
    finding: str
    cautions: tuple[str, ...]
    rates: pd.DataFrame = field(repr=False)
    reserves: pd.DataFrame = field(repr=False)
    mis_estimation: pd.DataFrame = field(repr=False)
    equivalent_reserve: pd.DataFrame = field(repr=False)
    actual_expected: pd.DataFrame = field(repr=False)
    recommendation: str
    actual_expected_two_way: pd.DataFrame = field(repr=False)
    factor_search: pd.DataFrame = field(repr=False)
    credibility: pd.DataFrame = field(repr=False)
    valuations: pd.DataFrame = field(repr=False)
    table_rates: pd.DataFrame = field(repr=False)
    concentration: pd.DataFrame = field(repr=False)
    basis_curves: pd.DataFrame = field(repr=False)
    basis_terms: pd.DataFrame = field(repr=False)
    experience_cells: pd.DataFrame = field(repr=False)
    cash_flows: pd.DataFrame = field(repr=False)
    basis_effects: pd.DataFrame = field(repr=False)
    survival: pd.DataFrame = field(repr=False)
    findings: pd.DataFrame = field(repr=False)
    reliability: pd.DataFrame = field(repr=False)
    _settings: BasisSettings = field(repr=False)
    _extract_date: date = field(repr=False)


def mortality_basis(lives: Lives, *, earlier: Sequence[Validated] = (), **settings: Any) -> Basis:
    """Return the basis as the pipeline strikes it. The other keywords are the settings for models and for the basis.

        mortality_basis(lives, reference_tables={"M": "S1PMA.xml", "F": "S1PFA.xml"}, discount_rate=0.01)

    Give the `earlier` extracts, as to `nowcast`, to learn the reporting delay and the increases in pensions as the
    pipeline does. Without them both are estimated from this extract alone.
    """
    analysis = analyse(lives, earlier, **dict(options := parse_options(BasisSettings, settings)))
    headline = analysis[basis_steps.scaled_table]
    is_struck = not isinstance(papers := analysis.outcome("mortality_basis"), NotApplicable)
    if options.basis_model and not is_struck:
        raise papers
    ranking = _ranked(analysis, basis_steps.scaled_table, monitoring_steps.excess_deaths)
    routine = ranking.findings[ranking.findings["level"] == Level.ROUTINE]
    described = [
        _texts(routine[routine["source"] == source])
        for source in ("scaled_table", "mortality_basis", "deduplicated_lives", "delay_estimate")
    ]
    return Basis(
        fit=as_fit(papers.model) if is_struck else None,
        reference_date=papers.reference_date if is_struck else options.dates(lives.extract_date)[1],
        finding=" ".join([*sum(described, ()), *([] if is_struck else [str(papers)])]),
        rates=analysis.table("basis"),
        recommendation=headline.recommendation,
        **_fields(Basis, analysis, ranking),
        _settings=options,
        _extract_date=lives.extract_date,
    )


@dataclass(frozen=True)
class Monitoring:
    """Each table is the result table of the same name."""

    valuation_basis: pd.DataFrame
    experience: pd.DataFrame = field(repr=False)
    mortality_profit: pd.DataFrame = field(repr=False)
    reserve_movement: pd.DataFrame = field(repr=False)
    drift: pd.DataFrame = field(repr=False)
    drift_power: pd.DataFrame = field(repr=False)
    tracing: pd.DataFrame = field(repr=False)
    cautions: tuple[str, ...]
    findings: pd.DataFrame = field(repr=False)
    reliability: pd.DataFrame = field(repr=False)


def monitor(lives: Lives, *, earlier: Sequence[Validated] = (), **settings: Any) -> Monitoring:
    """Set the deaths against the valuation basis. The keywords are `valuation_basis`, and those of `mortality_basis`.

    monitor(lives, reference_tables={"all": "S1PMA.xml"}, valuation_basis={"since": "2024-01-01", "percentage": 95})
    """
    analysis = analyse(lives, earlier, **dict(parse_options(MonitoringSettings, settings)))
    ranking = _ranked(analysis, valuation_steps.basis_experience, valuation_steps.tracing)
    return Monitoring(**_fields(Monitoring, analysis, ranking))


def analyse(latest: Lives | Validated, earlier: Sequence[Validated] = (), **settings: Any) -> Analysis:
    """Return the graph for an extract, with those before it. The settings must have been checked already."""
    options = PortfolioSettings().model_copy(update=settings)
    previous: Previous | NotApplicable = NO_PREVIOUS
    for each in (*sorted(earlier, key=lambda each: each.extract_date), latest):
        validated = each.validated if isinstance(each, Lives) else each
        absent = NotApplicable("These lives have no records behind them.")
        known: dict[str, Any] = {"extract_date": each.extract_date, "previous": previous}
        known |= {"received": (validated and validated.extract) or absent, "validated_policies": validated or absent}
        known |= {"merged_lives": each} if isinstance(each, Lives) else {}
        if len(earlier) < LEAST_NOWCASTS:
            known["nowcast_backtest"] = NotApplicable("Too few nowcasts can be scored to choose the headline method.")
        analysis = Analysis(options, known)
        previous = Previous(each.extract_date, _as_stored(analysis))
    return analysis


def _as_stored(analysis: Analysis) -> Callable[..., pd.DataFrame]:
    def table(name: str, columns: list[str] | None = None) -> pd.DataFrame:
        made = TABLES[name].empty() if (made := analysis.table(name)).columns.empty else made
        return made.filter(columns) if columns else made

    return table


def _ranked(analysis: Analysis, *steps: Callable[..., Any]) -> Ranking:
    """Return the findings of these steps, of all that they need, and of the checks on them."""
    names = [step.__name__ for step in steps]
    for name in names:
        names += [parent for parent in ASSETS[name].parents if parent not in names]
    assets = [step for step in ASSETS.values() if step.name in names]
    found = [(step.name, each) for step in assets for each in analysis.findings(step, analysis.verdicts(step))]
    currency = getattr(analysis.outcome("validated_policies"), "currency", "")
    return rank(found, lambda name: analysis.table(name, [step.name for step in assets]), Money(currency))


def _fields(kind: type, analysis: Analysis, ranking: Ranking) -> dict[str, Any]:
    """Return the fields that are tables of the same names, with the findings."""
    tables = {
        name: analysis.table(name) for name in kind.__annotations__ if name in TABLES and name not in vars(ranking)
    }
    cautions = _texts(ranking.findings[ranking.findings["level"] != Level.ROUTINE])
    return tables | vars(ranking) | {"cautions": cautions}


def _texts(findings: pd.DataFrame) -> tuple[str, ...]:
    return tuple(f"{row.finding} {row.advice}".rstrip() for row in findings.itertuples())
