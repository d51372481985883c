"""The reserve for the lives in force: its mis-estimation risk, and its equivalent on a reference table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from portmort_pipeline.basis.annuities import equivalent_percentages, model_reserves
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.model_points import ModelPoints
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.tables.groups import EVERYONE, TableGroup, groups_of_rows
from portmort_pipeline.basis.valuation.on_model import ModelBasis
from portmort_pipeline.basis.valuation.survival import member_values
from portmort_pipeline.dates import Floats, decimal_years, to_dates
from portmort_pipeline.models.fitting.fitted_model import FittedModel

PERCENTILES = (0.5, 2.5, 5, 25, 50, 75, 95, 97.5, 99.5)
DRAWS = 4000


def parameter_draws(models: Sequence[FittedModel], weights: Floats, seed: int) -> Floats:
    """A column for each draw, shared among the models by their weights."""
    return np.hstack([each.draws(round(DRAWS * weight), seed) for each, weight in zip(models, weights, strict=True)])


def reserve_tables(
    fine: ModelPoints, coarse: ModelPoints, draws: Floats, reference_day: int, settings: BasisSettings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each gender's reserve with its 95% interval, and the percentiles of the reserve under drawn parameters.

    The draws are valued on the coarse grid, as ratios to the estimate's value there.
    """
    model, year, rate = fine.model, decimal_years([reference_day]), settings.discount_rate
    cases = np.column_stack([model.parameters, draws])
    values: dict[str, Floats] = {}  # the estimate's, and then each draw's
    pensions = {}
    for gender in fine.genders:
        drawn = model_reserves(coarse, gender, cases, np.repeat(year, cases.shape[1]), rate)
        values[gender] = model_reserves(fine, gender, cases[:, :1], year, rate) * drawn / (drawn[0] or 1)
        pensions[gender] = np.sum([[each.sum() for each in own.weights.values()] for own in fine.of_gender(gender)], 0)
    values[EVERYONE], pensions[EVERYONE] = np.sum(list(values.values()), 0), np.sum(list(pensions.values()), 0)

    rows, risks = [], []
    for gender, value in values.items():
        central, (low, high) = value[0], np.percentile(value[1:], [2.5, 97.5])
        row = {"gender": gender, "lives": round(pensions[gender][0]), "pension": pensions[gender][-1]}
        row |= {"reserve": central, "low": low, "high": high, "discount_rate": rate}
        row |= dict.fromkeys(["table", "age_basis", "projection", "percentage", "percentage_low", "percentage_high"])
        if gender in fine.genders and (groups := _tables_of(fine, gender, reference_day, settings)):
            percentages = equivalent_percentages(fine, groups, np.array([central, high, low]), rate)
            row |= _labels(groups, settings)
            row |= dict(zip(["percentage", "percentage_low", "percentage_high"], percentages, strict=True))
        rows.append(row)
        at = np.percentile(value[1:], PERCENTILES)
        risk = {"percentile": PERCENTILES, "reserve": at, "change": at / (central or np.nan) - 1}
        risks.append(pd.DataFrame({"gender": gender} | risk))
    return pd.DataFrame(rows).assign(reference_date=to_dates([reference_day])[0]), pd.concat(risks, ignore_index=True)


def percentages_through_time(points: ModelPoints, reference_day: int, settings: BasisSettings) -> pd.DataFrame:
    """Shocks Figure 22: the same lives valued at the level of each week. The reference date is one of the dates."""
    experience, rate, frames = points.model.experience, settings.discount_rate, []
    days = np.arange(experience.first_day + (reference_day - experience.first_day) % 7, experience.last_day + 1, 7)
    cases = np.repeat(points.model.parameters[:, None], len(days), axis=1)
    for gender in points.genders:
        if groups := _tables_of(points, gender, reference_day, settings):
            reserves = model_reserves(points, gender, cases, decimal_years(days), rate)
            percentage = equivalent_percentages(points, groups, reserves, rate)
            columns = {"gender": gender, "date": to_dates(days), "percentage": percentage}
            frames.append(pd.DataFrame(columns).assign(table=_labels(groups, settings)["table"]))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def select_uplift(basis: ModelBasis, members: Members, discount_rate: float) -> dict[str, float]:
    """For each gender, the reserve with its newer lives' selection over that without."""
    if not basis.has_selection:
        return {}
    sample, pensions = members.sample()
    select, ultimate = (
        pensions * member_values(sample.ages, basis.hazards(rows, sample.day), discount_rate)[:, -1]
        for rows in (sample.rows, sample.rows.drop(columns="commencement_date"))
    )
    sums = pd.DataFrame({"select": select, "ultimate": ultimate}).groupby(sample.genders).sum()
    return {str(gender): float(ratio) for gender, ratio in (sums["select"] / sums["ultimate"]).dropna().items()}


def _tables_of(points: ModelPoints, gender: str, reference_day: int, settings: BasisSettings) -> list[TableGroup]:
    """For the year centred on the reference date. There are none unless every member of this gender has one."""
    own, year = points.members.genders == gender, float(decimal_years(reference_day)) - 0.5
    groups = [
        replace(group, table=group.table.at(year), rows=group.rows & own)
        for group in groups_of_rows(settings.reference_tables, points.members.rows)
        if (group.rows & own).any()
    ]
    return groups if sum(group.rows.sum() for group in groups) == own.sum() else []


def _labels(groups: list[TableGroup], settings: BasisSettings) -> dict[str, str]:
    tables = [settings.reference_tables[group.key].loaded for group in groups]
    labels = [{"table": each.name, "age_basis": each.age_basis, "projection": each.projection} for each in tables]
    return {name: "; ".join(dict.fromkeys(each[name] for each in labels)) for name in labels[0]}
