"""Fit the headline basis, and give it as a percentage of the reference tables, beside the other bases."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import numpy as np
import pandas as pd

from portmort_pipeline import priors
from portmort_pipeline.basis.actual_expected import weights_of
from portmort_pipeline.basis.bases import CREDIBILITY, MODEL, NO_TABLE, TABLE, ValuationBasis
from portmort_pipeline.basis.effects import TABLE_GROUP, Effects
from portmort_pipeline.basis.fitting.fit import Fit, fit_basis
from portmort_pipeline.basis.members import AMOUNTS, LIVES, Members
from portmort_pipeline.basis.papers.striking import NO_BIRTH_DATES
from portmort_pipeline.basis.plausibility import (
    impossible_rates,
    plausible_credibility,
    table_assumptions,
    table_coverage,
)
from portmort_pipeline.basis.reserves import equivalent_shifts, interval, model_points, reserves
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.survival import survival_by_age
from portmort_pipeline.basis.tables.choice import EVERYONE, groups_of_spells
from portmort_pipeline.basis.unreported import Unreported, with_probabilities_dead
from portmort_pipeline.basis.valuations import valuation_tables
from portmort_pipeline.dates import Floats, date_of, is_within, to_dates
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.findings import Finding, Result
from portmort_pipeline.models.cells import whole_spells
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.nowcasting.delay import Delay
from portmort_pipeline.nowcasting.normal_deaths import NormalDeaths, NormalPattern
from portmort_pipeline.statistics.inference import Z_95
from portmort_pipeline.statistics.threads import single_threaded_blas
from portmort_pipeline.thresholds import FULL_CREDIBILITY_DEATHS

BASIS_LEAVES_OUT = "left_out_of_basis"  # in the table `study`


TABLE_ALONE = "table_alone"  # a kind of finding


def credibility(
    fit: Fit, basis: ValuationBasis, points: pd.DataFrame, sample: Sample, pattern: NormalPattern
) -> pd.DataFrame:
    """A/E is for the time outside the periods left out, and allows for the seasons in that time."""
    experience = sample.experience
    days = experience.first_day + np.arange(len(experience.years))
    kept = ~is_within(days, [(opens, closes + (closes == experience.last_day)) for opens, closes in fit.left_out])
    season = pattern.seasonal_multiplier(experience.years)
    expected = fit.expected.between(whole_spells(experience), kept * season)[:, 0]
    died = experience.died & kept[experience.exit - experience.first_day]

    rows, groups = [], groups_of_spells(basis.settings.reference_tables, experience)
    weightings = weights_of(experience, not sample.why_no_amounts)
    for weighting, weights in weightings.items():
        for name, own in ({group.name: [group] for group in groups} | {EVERYONE: groups}).items():
            within = np.any([group.rows for group in own], axis=0)
            weight, hazard = weights[within], expected[within]
            row = {"group": name, "weighting": weighting, "deaths": int(died[within].sum())}
            row |= {"actual": weight @ died[within], "expected": (total := weight @ hazard)}
            row["ratio"] = weight @ died[within] / (total or np.nan)
            row["full_credibility_deaths"] = (
                FULL_CREDIBILITY_DEATHS * hazard.sum() * (weight**2 @ hazard) / (total or np.nan) ** 2
            )
            members = points[points[TABLE_GROUP].isin([group.name for group in own])]
            if weighting == LIVES and AMOUNTS in weightings:
                members = members.assign(pension=members["lives"])
            row |= dict(zip(["percentage", "low", "high"], _percentages(basis, members), strict=True))
            row["table"] = "; ".join(dict.fromkeys(group.table.name for group in own))
            row["projection"] = "; ".join(dict.fromkeys(group.table.projection for group in own))
            rows.append(row)
    table = pd.DataFrame(rows)
    unexplained = (np.log(table["high"] / table["low"]) / (2 * Z_95 * priors.LEVEL_SD)) ** 2
    return table.assign(weight=np.maximum(1 - unexplained, 0), applied=table["percentage"])


def _percentages(basis: ValuationBasis, points: pd.DataFrame) -> Floats:
    """Return those that give these members' reserve on the basis, and the ends of its range."""
    if points.empty:
        return np.full(3, np.nan)
    low, high = interval(cases := reserves(basis, points))
    tables = replace(basis, name=TABLE, effects=Effects(basis.day))
    return 100 * np.exp(equivalent_shifts(tables, points, np.array([cases[0], high, low])))


@dataclass(frozen=True, kw_only=True)
class Headline(Result):
    valuations: pd.DataFrame
    credibility: pd.DataFrame = field(default_factory=pd.DataFrame)
    table_rates: pd.DataFrame
    concentration: pd.DataFrame
    cash_flows: pd.DataFrame
    basis_effects: pd.DataFrame
    survival: pd.DataFrame = field(default_factory=pd.DataFrame)
    left_out: Annotated[pd.DataFrame, "study"] = field(default_factory=pd.DataFrame)
    recommendation: str


@single_threaded_blas()
def headline_basis(
    sample: Sample,
    normal: NormalDeaths,
    delay: Delay,
    unreported: pd.DataFrame,
    settings: BasisSettings,
    papers_effects: pd.DataFrame,
) -> Headline:
    """`unreported` is the nowcast's table, and `papers_effects` the papers' `basis_effects`. Either may be empty."""
    experience, members, share = sample.experience, Members.of(sample.lives, settings), delay.share_of_all_deaths
    if experience.birth is None:
        raise NotApplicable(NO_BIRTH_DATES)
    tables: dict[str, Any] = {"credibility": pd.DataFrame(), "concentration": members.concentration()}
    findings = [*members.findings(), *table_coverage(experience, settings), *table_assumptions(settings)]
    bases: dict[str, ValuationBasis] = {}
    if len(papers_effects):
        bases[MODEL] = ValuationBasis.of(MODEL, settings, Effects.from_table(papers_effects), members.day)

    name, fit = MODEL, None
    if groups_of_spells(settings.reference_tables, experience):
        bases[TABLE] = ValuationBasis.on_tables(settings, members.day)
        fit = fit_basis(CREDIBILITY, sample, members, normal, share, settings)
        fitted = ValuationBasis.of(CREDIBILITY, settings, fit.effects, members.day)
        points = model_points(fitted, members.parts)
        tables["credibility"], absurdities = plausible_credibility(
            credibility(fit, fitted, points, sample, normal.pattern)
        )
        findings = [*absurdities, *findings]
        if not any(each.withholds for each in absurdities):
            bases[CREDIBILITY] = fitted
        name = MODEL if (points[TABLE_GROUP] == NO_TABLE).any() else CREDIBILITY
    if name == MODEL and not (settings.basis_model or settings.reference_date):
        fit = fit_basis(MODEL, sample, members, normal, share, settings)
        bases[MODEL] = ValuationBasis.of(MODEL, settings, fit.effects, members.day)
        papers_effects = papers_effects.iloc[:0]
    elif name == MODEL:
        fit = None

    dead = Unreported.of(unreported, members, delay)
    if bases:
        members = with_probabilities_dead(members, bases.get(name, [*bases.values()][-1]), delay, dead.deaths)
    tables |= valuation_tables(bases, name, members, dead, tables["credibility"])
    if absurdities := impossible_rates(tables["table_rates"][tables["table_rates"]["basis"] == name]):
        findings = [*absurdities, *findings]
        tables |= {
            each: tables[each][tables[each]["basis"] != name] for each in ("valuations", "table_rates", "basis_effects")
        }
        tables["cash_flows"] = pd.DataFrame()
    papers_model = next(iter(papers_effects.get("model", [])), None)
    for each in ("valuations", "basis_effects"):
        tables[each] = tables[each].assign(model=tables[each]["basis"].map({MODEL: papers_model}).astype("str"))

    if name not in set(tables["basis_effects"]["basis"]):
        return _headline("There is no headline basis.", tables, findings)
    told = [*(_described(fit) if fit else []), *filter(None, [sample.lives.revaluation.description])]
    findings += [Finding.routine("basis_fit", each) for each in told]
    findings += [] if members.stand_ins else [members.describe(sample.lives)]
    left_out = pd.DataFrame(map(to_dates, fit.left_out if fit else []), columns=["start", "end"])
    why = "a shock that was found, or that is in known_shocks or population_deaths"
    tables["left_out"] = left_out.assign(analysis=BASIS_LEAVES_OUT, reason=why)
    tables["survival"] = survival_by_age(experience, bases[name], not sample.why_no_amounts)
    return _headline(f"The headline basis is {bases[name].describe()}.", tables, findings)


def _headline(recommendation: str, tables: dict[str, Any], findings: list[Finding]) -> Headline:
    findings = [Finding.routine("headline_basis", recommendation), *findings]
    return Headline(**tables, recommendation=recommendation, findings=tuple(findings))


def on_tables_alone(lives: Lives, settings: BasisSettings, reason: NotApplicable) -> Headline:
    """Value on the prior, where there is no experience to fit. Raise `reason` again if the tables cannot serve."""
    if not settings.reference_tables or "date_of_birth" not in lives.spells:
        raise reason
    members = Members.of(lives, settings)
    basis = ValuationBasis.on_tables(settings, members.day)
    if members.stand_ins or (basis.points(members.rows)[TABLE_GROUP] == NO_TABLE).any():
        raise reason
    tables = valuation_tables({TABLE: basis}, TABLE, members, Unreported(), pd.DataFrame())
    tables |= {"valuations": tables["valuations"].assign(model=None), "concentration": members.concentration()}
    finding = Finding(
        TABLE_ALONE,
        "The basis is the table alone, as no experience can be used. {reason}",
        "None of the members' experience can be used, so the range is that of schemes in general.",
        facts={"reason": str(reason)},
    )
    findings = [finding, *members.findings(), *table_assumptions(settings), members.describe(lives)]
    tables["basis_effects"] = pd.DataFrame()
    return _headline(f"The headline basis is {basis.describe()}.", tables, findings)


def _described(fit: Fit) -> list[str]:
    periods = " and ".join(f"{date_of(opens)} to {date_of(closes - 1)}" for opens, closes in fit.left_out)
    leaving_out = f", and leaves out {periods}, for shocks that were found or are known" if periods else ""
    return [f"Its level allows for the seasons and for deaths not yet reported{leaving_out}.", *fit.notes]
