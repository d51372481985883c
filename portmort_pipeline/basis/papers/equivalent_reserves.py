"""The papers' rates and reserve, its mis-estimation risk, and its equivalent on a reference table (Shocks §8)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from portmort_pipeline.basis.bases import NO_TABLE, TABLE, ValuationBasis
from portmort_pipeline.basis.effects import AGE, SELECTION, TABLE_GROUP, Effects
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.papers.model_effects import model_effects, without_improvement
from portmort_pipeline.basis.reserves import averaged, equivalent_shifts, model_points, rates_by_age, reserves
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.tables.choice import EVERYONE
from portmort_pipeline.basis.tables.reference_table import EXACT_AGE
from portmort_pipeline.dates import Floats, decimal_years, to_dates
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.valuation.grid import DURATIONS

PERCENTILES = (0.5, 2.5, 5, 25, 50, 75, 95, 97.5, 99.5)
_PERCENTAGES = ["percentage", "percentage_low", "percentage_high"]


def _by_gender(basis: ValuationBasis, members: Members) -> dict[str, pd.DataFrame]:
    points = model_points(basis, members.parts)
    if "gender" not in points:
        return {EVERYONE: points}
    return {str(gender): own for gender, own in reversed(list(points.groupby("gender", observed=True)))}


def basis_rates(effects: Effects, experience: Experience, members: Members, settings: BasisSettings) -> pd.DataFrame:
    """At each age the hazard is averaged over the lives in force of about that age, by lives or by amounts."""
    assert experience.birth is not None
    basis, death_ages, frames = without_improvement(effects, settings, members.day), experience.at_death[0], []
    genders = _by_gender(basis, members)
    entry_ages = experience.years[experience.entry - experience.first_day] - experience.birth
    youngest = min(entry_ages.min(), *(points[AGE].min() for points in genders.values()))
    fitted = [each for each in genders if "gender" not in effects.terms or each in effects.terms["gender"].keys]
    for gender in fitted or genders:
        for weighting, column in members.weightings.items():
            by_age = averaged(basis, genders[gender], genders[gender][column])
            rates = rates_by_age(by_age, NO_TABLE, youngest)
            hazard = np.exp(by_age.effects.curve(AGE, rates["age"].to_numpy(float))[0, :, 0].clip(max=20))
            frames.append(rates.assign(gender=gender, weighting=weighting, hazard=hazard))
    rates = pd.concat(frames, ignore_index=True)
    rates["extrapolated"] = ~rates["age"].between(np.floor(death_ages.min()), death_ages.max())
    return rates.assign(reference_date=to_dates([effects.day])[0], age_basis=EXACT_AGE)


def reserve_tables(drawn: Effects, members: Members, settings: BasisSettings) -> dict[str, pd.DataFrame]:
    """Return each gender's reserve with its 95% interval, and its percentiles. Each case after the first is a draw."""
    basis, on_tables = without_improvement(drawn, settings, members.day), _Tables(members, drawn.day, settings)
    genders = _by_gender(basis, members)
    values = {gender: reserves(basis, points) for gender, points in genders.items()}
    totals = {gender: points[["lives", "pension"]].sum() for gender, points in genders.items()}
    values[EVERYONE], totals[EVERYONE] = np.sum(list(values.values()), 0), pd.DataFrame(totals).sum(axis=1)

    rows, risks = [], []
    for gender, value in values.items():
        central, (low, high) = value[0], np.percentile(value[1:], [2.5, 97.5])
        row = {"gender": gender, "lives": round(totals[gender]["lives"]), "pension": totals[gender]["pension"]}
        row |= {"reserve": central, "low": low, "high": high, "discount_rate": settings.discount_rate}
        row |= dict.fromkeys(["table", "age_basis", "projection", *_PERCENTAGES])
        if gender in on_tables.points:
            percentages = on_tables.percentages(gender, np.array([central, high, low]))
            row |= on_tables.labels(gender) | dict(zip(_PERCENTAGES, percentages, strict=True))
        rows.append(row)
        at = np.percentile(value[1:], PERCENTILES)
        risk = {"percentile": PERCENTILES, "reserve": at, "change": at / (central or np.nan) - 1}
        risks.append(pd.DataFrame({"gender": gender} | risk))
    table = pd.DataFrame(rows).assign(reference_date=to_dates([drawn.day])[0])
    return {"reserves": table, "mis_estimation": pd.concat(risks, ignore_index=True)}


def percentages_through_time(
    model: FittedModel, members: Members, reference_day: int, settings: BasisSettings
) -> pd.DataFrame:
    """Return the same lives valued at the level of each week, the reference date among them (Shocks Figure 22)."""
    experience, on_tables, frames = model.experience, _Tables(members, reference_day, settings), []
    weeks = np.arange(experience.first_day + (reference_day - experience.first_day) % 7, experience.last_day + 1, 7)
    days, terms = np.r_[reference_day, weeks], model.terms
    log_levels = terms.time.at(decimal_years(days)).true_log_level(model.parameters[terms.time_part]).clip(-100)
    effects = model_effects(model.solution, experience, np.tile(model.parameters, (len(days), 1)).T, log_levels, days)
    basis = without_improvement(effects, settings, members.day)
    for gender, points in _by_gender(basis, members).items():
        if gender in on_tables.points:
            percentages = on_tables.percentages(gender, reserves(basis, points.assign(**{SELECTION: DURATIONS[-1]})))
            columns = {"gender": gender, "date": to_dates(weeks), "percentage": percentages[1:]}
            frames.append(pd.DataFrame(columns).assign(table=on_tables.labels(gender)["table"]))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


class _Tables:
    """The reference tables for the year centred on the reference date, and each gender whose members all have one."""

    def __init__(self, members: Members, reference_day: int, settings: BasisSettings) -> None:
        self._projected = ValuationBasis.of(
            TABLE, settings.model_copy(update={"improvement": None}), Effects(members.day), members.day
        )
        year = float(decimal_years(reference_day)) - 0.5
        self._basis = replace(
            self._projected, tables={key: each.at(year) for key, each in self._projected.tables.items()}
        )
        genders = _by_gender(self._basis, members) if settings.reference_tables else {}
        self.points = {gender: own for gender, own in genders.items() if (own[TABLE_GROUP] != NO_TABLE).all()}

    def percentages(self, gender: str, targets: Floats) -> Floats:
        return 100 * np.exp(equivalent_shifts(self._basis, self.points[gender], targets))

    def labels(self, gender: str) -> dict[str, str]:
        tables = [self._projected.table_of(group) for group in self.points[gender][TABLE_GROUP].unique()]
        labels = [{"table": each.name, "age_basis": each.age_basis, "projection": each.projection} for each in tables]
        return {name: "; ".join(dict.fromkeys(each[name] for each in labels)) for name in labels[0]}
