"""Fit the headline basis, and gather its tables with those of the bases that it is compared with."""

from dataclasses import dataclass, field

import pandas as pd

from portmort_pipeline.basis.bases import CREDIBILITY, MODEL, NO_TABLE, TABLE, ValuationBasis
from portmort_pipeline.basis.credibility import credibility
from portmort_pipeline.basis.effects import TABLE_GROUP, Effects
from portmort_pipeline.basis.fitting.fit import Fit, Period, fit_basis
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.plausibility import impossible_rates, plausible_credibility, table_cautions, table_notes
from portmort_pipeline.basis.reserves import (
    model_points,
)
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.tables.groups import groups_of_spells
from portmort_pipeline.basis.valuations import Unreported, unreported_dead, valuation_tables
from portmort_pipeline.cautions import Caution, Figure
from portmort_pipeline.dates import date_of, day_number
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.monitoring.normal_deaths import NormalDeaths
from portmort_pipeline.monitoring.reported_share import Share
from portmort_pipeline.statistics.threads import single_threaded_blas

HEADLINE_TABLES = ["valuations", "credibility", "table_rates", "concentration", "cash_flows", "basis_effects"]
BASIS_LEAVES_OUT = "left_out_of_basis"  # in the table `study`


@dataclass(frozen=True)
class Headline:
    recommendation: str
    tables: dict[str, pd.DataFrame] = field(repr=False)
    findings: list[str]
    cautions: list[Caution]
    members: Members = field(repr=False)
    left_out: list[Period]


@single_threaded_blas()
def headline_basis(
    fitter: Fitter,
    normal: NormalDeaths,
    share: Share,
    unreported: pd.DataFrame,
    settings: BasisSettings,
    papers_effects: pd.DataFrame,
) -> Headline:
    """`unreported` is the nowcast's table, and `papers_effects` the papers' `basis_effects`. Either may be empty."""
    experience, members = fitter.experience, Members.of(fitter.lives, settings)
    if experience.birth is None:
        raise NotApplicable("A basis needs a model with an age term, and so dates of birth.")
    tables = dict.fromkeys(HEADLINE_TABLES, pd.DataFrame()) | {"concentration": members.concentration()}
    cautions = [*members.cautions(), *table_cautions(experience, settings), *table_notes(settings)]
    bases: dict[str, ValuationBasis] = {}
    if len(papers_effects):
        bases[MODEL] = ValuationBasis.of(MODEL, settings, Effects.from_table(papers_effects), members.day)

    name, fit = MODEL, None
    if groups_of_spells(settings.reference_tables, experience):
        bases[TABLE] = ValuationBasis.on_tables(settings, members.day)
        fit = fit_basis(CREDIBILITY, fitter, members, normal, share, settings)
        fitted = ValuationBasis.of(CREDIBILITY, settings, fit.effects, members.day)
        points = model_points(fitted, members.parts)
        tables["credibility"], absurdities = plausible_credibility(
            credibility(fit, fitted, points, fitter, normal.pattern)
        )
        cautions = [*absurdities, *cautions]
        if not any(each.withholds for each in absurdities):
            bases[CREDIBILITY] = fitted
        name = MODEL if (points[TABLE_GROUP] == NO_TABLE).any() else CREDIBILITY
    if name == MODEL and not (settings.basis_model or settings.reference_date):
        fit = fit_basis(MODEL, fitter, members, normal, share, settings)
        bases[MODEL] = ValuationBasis.of(MODEL, settings, fit.effects, members.day)
        papers_effects = papers_effects.iloc[:0]
    elif name == MODEL:
        fit = None

    dead = unreported_dead(unreported, members, share, day_number(fitter.lives.extract_date))
    tables |= valuation_tables(bases, name, members, dead, tables["credibility"])
    if absurdities := impossible_rates(tables["table_rates"][tables["table_rates"]["basis"] == name]):
        cautions = [*absurdities, *cautions]
        tables |= {
            each: tables[each][tables[each]["basis"] != name] for each in ("valuations", "table_rates", "basis_effects")
        }
        tables["cash_flows"] = pd.DataFrame()
    papers_model = next(iter(papers_effects.get("model", [])), None)
    for each in ("valuations", "basis_effects"):
        tables[each] = tables[each].assign(model=tables[each]["basis"].map({MODEL: papers_model}).astype("str"))

    if name not in set(tables["basis_effects"]["basis"]):
        return Headline("There is no headline basis.", tables, [], cautions, members, [])
    findings = [*(_fit_findings(fit) if fit else []), *filter(None, [fitter.lives.revaluation.finding])]
    findings += [] if members.stand_ins else [members.describe(fitter.lives)]
    recommendation = f"The headline basis is {bases[name].describe()}."
    return Headline(recommendation, tables, findings, cautions, members, fit.left_out if fit else [])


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
    caution = Caution(
        "The basis is the table alone, as no experience can be used.", [Figure.CREDIBILITY], advice=str(reason)
    )
    recommendation = f"The headline basis is {basis.describe()}."
    return Headline(
        recommendation,
        tables | {"basis_effects": pd.DataFrame()},
        [members.describe(lives)],
        [caution, *table_notes(settings)],
        members,
        [],
    )


def _fit_findings(fit: Fit) -> list[str]:
    periods = " and ".join(f"{date_of(opens)} to {date_of(closes - 1)}" for opens, closes in fit.left_out)
    leaving_out = f", and leaves out {periods}, for shocks that were found or are in known_shocks" if periods else ""
    return [f"Its level allows for the seasons and for deaths not yet reported{leaving_out}.", *fit.notes]
