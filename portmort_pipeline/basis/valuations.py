"""Value the lives in force on each basis, net of the unreported dead; and say why the reserve has moved."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from portmort_pipeline.basis.bases import CREDIBILITY, MODEL, NO_TABLE, TABLE, ValuationBasis, mean_escalation
from portmort_pipeline.basis.effects import AGE, TABLE_GROUP
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.reserves import (
    averaged,
    case_ratios,
    cash_flows,
    equivalent_shifts,
    interval,
    model_points,
    rates_by_age,
    reserves,
)
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.tables.choice import EVERYONE
from portmort_pipeline.dates import Flags, day_number, to_dates, to_days
from portmort_pipeline.findings import Finding, Level
from portmort_pipeline.nowcasting.reported_share import Share
from portmort_pipeline.statistics.inference import Z_95
from portmort_pipeline.thresholds import TOLERABLE_SHARE

_YOUNGEST_SHOWN = 55

OPENING, RECORDS, AGEING, NEW_LIVES, MORTALITY = "opening", "records", "ageing", "new_lives", "mortality"


class Unreported(NamedTuple):
    """The dead who are still in force on the file, with a 95% range."""

    estimate: float = 0
    low: float = 0
    high: float = 0
    unit: str = "lives"  # or "pension"


def unreported_dead(unreported: pd.DataFrame, members: Members, share: Share, extract_day: int) -> Unreported:
    """Return those of the nowcast's table who had died by the valuation."""
    if unreported.empty or np.isnan(unreported["deaths"].iloc[0]):
        return Unreported()
    in_money = members.amounts is not None and not np.isnan(unreported["pension"].iloc[0])
    figures = unreported[[("pension" if in_money else "deaths") + end for end in ("", "_low", "_high")]]
    waiting, since = 1 - share.values[1:], extract_day - members.day
    by_then = waiting[since:].sum() / max(waiting.sum(), 1e-9) if since > 1 else 1
    estimate, low, high = np.nan_to_num(figures.iloc[0].to_numpy(float)) * by_then
    return Unreported(estimate, low, high, "pension" if in_money else "lives")


def valuation_tables(
    bases: dict[str, ValuationBasis],
    headline: str,
    members: Members,
    dead: Unreported,
    percentages: pd.DataFrame,
) -> dict[str, pd.DataFrame]:
    """`percentages` is the table `credibility`, which may be empty."""
    rows, rates, effects, flows = list[dict[str, object]](), list[pd.DataFrame](), [], pd.DataFrame()
    applied = dict(zip(percentages.get("group", []), percentages.get("applied", []), strict=True))
    for name, main in bases.items():
        points = model_points(main, members.parts)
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
            values = _with_unreported(basis, points, dead)
            rows += [
                _valuation(basis, values.loc[own.index], dead) | {"group": group, "headline": is_headline}
                for group, own in groups.items()
            ]
            if is_headline and members.amounts is not None:
                flows = cash_flows(basis, points.assign(pension=values["pension_of_living"]))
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


def _with_unreported(basis: ValuationBasis, points: pd.DataFrame, dead: Unreported) -> pd.DataFrame:
    """Add each point's reserve, and that of its unreported dead, who are shared out in proportion to mortality."""
    values = basis.estimate.values(points)
    total = np.nansum(values.q[0] * points[dead.unit])
    probabilities = np.minimum(values.q[0] * dead.estimate / (total or np.inf), 1)
    in_force = points["pension"] * values.annuity_factor[0]
    unreported = in_force * probabilities
    timed, of_living = (in_force - unreported) * values.duration[0], points["pension"] * (1 - probabilities)
    return points.assign(in_force=in_force, unreported=unreported, timed=timed, pension_of_living=of_living)


def _valuation(basis: ValuationBasis, points: pd.DataFrame, dead: Unreported) -> dict[str, object]:
    in_force, unreported = points["in_force"].sum(), points["unreported"].sum()
    net, unreported_ends = in_force - unreported, unreported * np.array([dead.low, dead.high]) / (dead.estimate or 1)
    low, high = interval(np.r_[net * case_ratios(basis, points), in_force - unreported_ends])
    return {
        "basis": basis.name,
        "projection": basis.projection,
        "lives": round(points["lives"].sum()),
        "pension": points["pension"].sum(),
        "discount_rate": basis.settings.discount_rate,
        "escalation": mean_escalation(points),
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


def reserve_movement(
    earlier: pd.DataFrame, earlier_effects: pd.DataFrame, later: pd.DataFrame, members: Members, settings: BasisSettings
) -> pd.DataFrame:
    """Today's members are valued on the earlier basis, first at the earlier date and then at today's.

    `earlier` and `later` are the `valuations` of two extracts that were run with these settings. What the records
    themselves changed is the remainder: deaths, reported or not, other exits, increases and corrections.
    """
    opening, closing = headline_row(earlier), headline_row(later)
    if opening is None or closing is None or has_amounts(opening) != has_amounts(closing):
        return pd.DataFrame()
    then = day_number(opening["date"].date())
    parts = members.parts
    is_new = to_days(parts["commencement_date"]) >= then

    def on_earlier_basis(rows: Flags, day: int) -> float:
        basis = ValuationBasis.stored(opening["basis"], settings, earlier_effects, day).estimate
        return reserves(basis, model_points(basis, parts[rows]))[0] if rows.any() else 0

    values = [on_earlier_basis(~is_new, day) for day in (then, members.day)]
    values += [values[-1] + on_earlier_basis(is_new, members.day), closing["in_force_reserve"]]
    if not np.isfinite(values).all():
        return pd.DataFrame()
    steps = np.r_[opening["reserve"], np.array(values) - closing["unreported_reserve"]]
    causes = [OPENING, RECORDS, AGEING, NEW_LIVES, MORTALITY]
    return pd.DataFrame({"cause": causes, "change": np.diff(steps, prepend=np.nan), "reserve": steps})


def large_move(movement: pd.DataFrame, valuations: pd.DataFrame) -> Iterator[Finding]:
    """Raise the alarm if the basis has moved the reserve by a material amount, and by more than its standard error."""
    if movement.empty or (row := headline_row(valuations)) is None or not has_amounts(row):
        return
    change = movement["change"][movement["cause"] == MORTALITY].item()
    if abs(change) > max(TOLERABLE_SHARE * row["reserve"], (row["high"] - row["low"]) / (2 * Z_95)):
        words, facts = "The basis moved the reserve by {change:+.1%}.", {"change": change / (row["reserve"] - change)}
        yield Finding("basis_moved", words, words, facts=facts, level=Level.ALARM)


def headline_row(valuations: pd.DataFrame) -> pd.Series | None:
    """Return the reserve of the whole portfolio that every page leads with."""
    rows = valuations[(valuations["group"] == EVERYONE) & valuations["headline"].astype(bool)].dropna(subset="reserve")
    return rows.iloc[0] if len(rows) else None


def has_amounts(valuation: pd.Series) -> bool:
    """Return whether the valuation is in money. With none on file, each life is valued for a pension of 1."""
    return not np.isclose(valuation["pension"], valuation["lives"], rtol=0, atol=1e-6)
