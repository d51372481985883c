"""Value the lives in force on each basis, net of the unreported dead."""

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
from portmort_pipeline.basis.tables.choice import EVERYONE
from portmort_pipeline.basis.unreported import Unreported
from portmort_pipeline.dates import to_dates

_YOUNGEST_SHOWN = 55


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
            values = with_unreported(basis, points, dead)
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


def with_unreported(basis: ValuationBasis, points: pd.DataFrame, dead: Unreported) -> pd.DataFrame:
    """Add each point's reserve, and that of its unreported dead, who are brought to the nowcast's total."""
    values, total = basis.estimate.values(points), points[f"dead_{dead.unit}"].sum()
    scale = dead.estimate / total if dead.estimate and total else 1
    probabilities = (scale * points["dead_pension"] / points["pension"]).fillna(0).clip(upper=1)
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


def headline_row(valuations: pd.DataFrame) -> pd.Series | None:
    """Return the reserve of the whole portfolio that every page leads with."""
    rows = valuations[(valuations["group"] == EVERYONE) & valuations["headline"].astype(bool)].dropna(subset="reserve")
    return rows.iloc[0] if len(rows) else None


def has_amounts(valuation: pd.Series) -> bool:
    """Return whether the valuation is in money. With none on file, each life is valued for a pension of 1."""
    return not np.isclose(valuation["pension"], valuation["lives"], rtol=0, atol=1e-6)
