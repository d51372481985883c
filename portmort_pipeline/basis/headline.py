"""Fit the headline basis, and value the lives in force on it and on the others, net of the unreported dead."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from portmort_pipeline.basis.bases import CREDIBILITY, MODEL, NO_TABLE, TABLE, ValuationBasis
from portmort_pipeline.basis.credibility import credibility
from portmort_pipeline.basis.effects import AGE, TABLE_GROUP, Effects
from portmort_pipeline.basis.fitting.fit import Fit, Period, fit_basis
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.plausibility import impossible_rates, plausible_credibility, table_cautions
from portmort_pipeline.basis.rates import averaged, rates_by_age
from portmort_pipeline.basis.reserves import (
    case_ratios,
    cash_flows,
    equivalent_shifts,
    interval,
    model_points,
    reserves,
)
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.tables.groups import EVERYONE, groups_of_spells
from portmort_pipeline.cautions import Caution, Figure
from portmort_pipeline.dates import Floats, date_of, day_number, to_dates
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.monitoring.normal_deaths import NormalDeaths
from portmort_pipeline.monitoring.reported_share import Share
from portmort_pipeline.statistics.threads import single_threaded_blas

HEADLINE_TABLES = ["valuations", "credibility", "table_rates", "concentration", "cash_flows", "basis_effects"]
BASIS_LEAVES_OUT = "left_out_of_basis"  # in the table `study`
_YOUNGEST_SHOWN = 55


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
    cautions, bases = [*members.cautions(), *table_cautions(experience, settings)], dict[str, ValuationBasis]()
    if len(papers_effects):
        bases[MODEL] = ValuationBasis.of(MODEL, settings, Effects.from_table(papers_effects), members.day)

    name, fit = MODEL, None
    if groups_of_spells(settings.reference_tables, experience):
        bases[TABLE] = ValuationBasis.on_tables(settings, members.day)
        fit = fit_basis(CREDIBILITY, fitter, members, normal, share, settings)
        fitted = ValuationBasis.of(CREDIBILITY, settings, fit.effects, members.day)
        points = model_points(fitted, members.rows, members.pensions)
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

    dead = _unreported_pension(unreported, members, share, day_number(fitter.lives.extract_date))
    tables |= _valued(bases, name, members, dead, tables["credibility"])
    if absurdities := impossible_rates(tables["table_rates"][tables["table_rates"]["basis"] == name]):
        cautions = [*absurdities, *cautions]
        tables |= {
            each: tables[each][tables[each]["basis"] != name] for each in ("valuations", "table_rates", "basis_effects")
        }
        tables["cash_flows"] = pd.DataFrame()
    papers_model = next(iter(papers_effects.get("model", [])), None)
    for each in ("valuations", "basis_effects"):
        tables[each] = tables[each].assign(model=tables[each]["basis"].map({MODEL: papers_model}).astype("str"))

    is_valued = name in set(tables["basis_effects"]["basis"])
    recommendation = f"The headline basis is {bases[name].describe()}." if is_valued else "There is no headline basis."
    findings = [*(_fit_findings(fit) if fit else []), fitter.lives.revaluation.finding]
    findings += [] if members.stand_ins else [members.describe(fitter.lives)]
    return Headline(
        recommendation, tables, list(filter(None, findings)), cautions, members, fit.left_out if fit else []
    )


def on_tables_alone(lives: Lives, settings: BasisSettings, reason: NotApplicable) -> Headline:
    """Value on the prior, where there is no experience to fit. Raise `reason` again if the tables cannot serve."""
    if not settings.reference_tables or "date_of_birth" not in lives.spells:
        raise reason
    members = Members.of(lives, settings)
    basis = ValuationBasis.on_tables(settings, members.day)
    if members.stand_ins or (basis.points(members.rows)[TABLE_GROUP] == NO_TABLE).any():
        raise reason
    tables = _valued({TABLE: basis}, TABLE, members, (np.zeros(3), False), pd.DataFrame())
    tables |= {"valuations": tables["valuations"].assign(model=None), "concentration": members.concentration()}
    caution = Caution(
        "The basis is the table alone, as no experience can be used.", [Figure.CREDIBILITY], advice=str(reason)
    )
    recommendation = f"The headline basis is {basis.describe()}."
    return Headline(
        recommendation, tables | {"basis_effects": pd.DataFrame()}, [members.describe(lives)], [caution], members, []
    )


def _fit_findings(fit: Fit) -> list[str]:
    periods = " and ".join(f"{date_of(opens)} to {date_of(closes - 1)}" for opens, closes in fit.left_out)
    leaving_out = f", and leaves out {periods}, for shocks that were found or are in known_shocks" if periods else ""
    return [f"Its level allows for the seasons and for deaths not yet reported{leaving_out}.", *fit.notes]


def _unreported_pension(
    unreported: pd.DataFrame, members: Members, share: Share, extract_day: int
) -> tuple[Floats, bool]:
    """Return the nowcast's figure and its range, for those dead by the valuation; and whether it is in money."""
    if unreported.empty or np.isnan(unreported["deaths"].iloc[0]):
        return np.zeros(3), False
    in_money = members.amounts is not None and not np.isnan(unreported["pension"].iloc[0])
    figures = unreported[[("pension" if in_money else "deaths") + end for end in ("", "_low", "_high")]]
    waiting, since = 1 - share.values[1:], extract_day - members.day
    by_then = waiting[since:].sum() / max(waiting.sum(), 1e-9) if since > 1 else 1
    return np.nan_to_num(figures.iloc[0].to_numpy(float)) * by_then, in_money


def _valued(
    bases: dict[str, ValuationBasis],
    headline: str,
    members: Members,
    dead: tuple[Floats, bool],
    percentages: pd.DataFrame,
) -> dict[str, pd.DataFrame]:
    rows, rates, effects, flows = list[dict[str, object]](), list[pd.DataFrame](), [], pd.DataFrame()
    applied = dict(zip(percentages.get("group", []), percentages.get("applied", []), strict=True))
    for name, main in bases.items():
        points = model_points(main, members.rows, members.pensions)
        groups = _groups(main, points)
        if name != MODEL or name == headline:
            for group in [group for group in groups if group != EVERYONE] or groups:
                percentage = {TABLE: main.settings.prior_percentage, CREDIBILITY: applied.get(group)}.get(name)
                rates.append(_rates(main, groups[group]).assign(basis=name, group=group, percentage=percentage))
        if name != TABLE:
            effects.append(main.effects.table().assign(basis=name))
        if members.stand_ins:
            continue
        for basis in main.projections:
            is_headline = name == headline and basis.projection == main.projection
            values, probabilities = _with_unreported(basis, points, *dead)
            rows += [
                _valuation(basis, values.loc[own.index], dead[0]) | {"group": group, "headline": is_headline}
                for group, own in groups.items()
            ]
            if is_headline and members.amounts is not None:
                flows = cash_flows(basis, points.assign(pension=points["pension"] * (1 - probabilities)))
    valuations = (
        pd.DataFrame(rows) if rows else pd.DataFrame(columns=["basis", "projection", "group", "reserve", "headline"])
    )
    day, nothing = to_dates([members.day])[0], [pd.DataFrame(columns=["basis", "projection", "age", "life_expectancy"])]
    return {
        "valuations": valuations.assign(date=day, recommended=valuations["basis"] == headline),
        "table_rates": pd.concat(rates or nothing, ignore_index=True).assign(date=day),
        "basis_effects": pd.concat(effects or nothing, ignore_index=True),
        "cash_flows": flows,
    }


def _groups(basis: ValuationBasis, points: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the points of each table, or for a model of each gender; and then all, if all can be valued."""
    column = "gender" if basis.name == MODEL else TABLE_GROUP
    groups = {str(name): own for name, own in points.groupby(column, observed=True)} if column in points else {}
    if basis.name == MODEL:
        groups = dict(sorted(groups.items(), reverse=True))
    return groups if groups.pop(NO_TABLE, None) is not None else groups | {EVERYONE: points}


def _with_unreported(
    basis: ValuationBasis, points: pd.DataFrame, dead: Floats, in_money: bool
) -> tuple[pd.DataFrame, Floats]:
    """Add each point's reserve, and that of its unreported dead, who are shared out in proportion to mortality."""
    values = basis.estimate.values(points)
    total = np.nansum(values.q[0] * points["pension" if in_money else "lives"])
    probabilities = np.minimum(values.q[0] * dead[0] / (total or np.inf), 1)
    in_force = points["pension"] * values.annuity_factor[0]
    unreported = in_force * probabilities
    return points.assign(
        in_force=in_force, unreported=unreported, timed=(in_force - unreported) * values.duration[0]
    ), probabilities


def _valuation(basis: ValuationBasis, points: pd.DataFrame, dead: Floats) -> dict[str, object]:
    in_force, unreported = points["in_force"].sum(), points["unreported"].sum()
    net, unreported_ends = in_force - unreported, unreported * dead[1:] / (dead[0] or 1)
    low, high = interval(np.r_[net * case_ratios(basis, points), in_force - unreported_ends])
    return {
        "basis": basis.name,
        "projection": basis.projection,
        "lives": points["lives"].sum(),
        "pension": points["pension"].sum(),
        "discount_rate": basis.settings.discount_rate,
        "reserve": net,
        "low": float(low),
        "high": float(high),
        "in_force_reserve": in_force,
        "unreported_reserve": unreported,
        "duration": points["timed"].sum() / (net or np.nan),
        "improvement": basis.improvements or None,
    }


def _rates(basis: ValuationBasis, points: pd.DataFrame) -> pd.DataFrame:
    """Return one group's rates by age alone, at the level that gives it the same reserve as its members' own rates."""
    by_age, group = averaged(basis, points, points["pension"]), str(points[TABLE_GROUP].mode()[0])
    by_age = by_age.shifted(np.nan_to_num(equivalent_shifts(by_age, points, reserves(basis.estimate, points))))
    table, is_model = basis.table_of(group), basis.name == MODEL
    youngest = min(points[AGE].min(), _YOUNGEST_SHOWN) if is_model else np.ceil(table.exact_ages[0])
    frames = [rates_by_age(each, group, youngest).assign(projection=each.projection) for each in by_age.projections]
    return pd.concat(frames).assign(table=None if is_model else table.name)
