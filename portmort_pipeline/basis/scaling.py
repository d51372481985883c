"""Scale the reference tables to the experience, value the lives on every basis, and say which to rely on."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from portmort_pipeline.basis.concentration import concentration
from portmort_pipeline.basis.credibility import credibility
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.ordinary_time import OrdinaryTime
from portmort_pipeline.basis.plausibility import plausible_credibility
from portmort_pipeline.basis.recommendation import recommend
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.table_values import table_rates, table_reserves
from portmort_pipeline.basis.tables.groups import EVERYONE, groups_of_rows, groups_of_spells
from portmort_pipeline.basis.timeline import settled_day
from portmort_pipeline.basis.valuation.bases import CREDIBILITY, MODEL, TABLE, valuation_basis
from portmort_pipeline.basis.valuation.on_table import COHORT, PERIOD
from portmort_pipeline.basis.weaknesses import old_age_cautions, table_cautions
from portmort_pipeline.cautions import Caution
from portmort_pipeline.dates import to_dates
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.monitoring.normal_deaths import NormalDeaths

SCALED_TABLES = ["valuations", "credibility", "table_rates", "concentration"]
_KEYS = ["basis", "projection", "group"]
Tables = Mapping[str, pd.DataFrame]


@dataclass(frozen=True)
class Scaled:
    recommendation: str
    tables: dict[str, pd.DataFrame] = field(repr=False)
    findings: list[str]
    cautions: list[Caution]
    members: Members = field(repr=False)


def scale_tables(
    fitter: Fitter, normal: NormalDeaths, unsettled_days: float, settings: BasisSettings, of_model: Tables
) -> Scaled:
    """`of_model` has the tables of the model's basis, and is empty if there is none."""
    experience, members = fitter.experience, Members.of(fitter.lives, settings)
    if experience.birth is None:
        raise NotApplicable("A basis needs a model with an age term, and so dates of birth.")
    tables = dict.fromkeys(SCALED_TABLES, pd.DataFrame()) | {"concentration": concentration(members)}
    findings, cautions = list[str](), table_cautions(experience, settings)
    reserves = _model_reserves(of_model, members, settings)
    if studied := groups_of_spells(settings.reference_tables, experience):
        time = OrdinaryTime.of(experience, normal, settled_day(experience, unsettled_days), settings)
        weighted = credibility(experience, studied, time, not fitter.why_no_amounts, settings.prior_percentage)
        tables["credibility"], absurdities = plausible_credibility(weighted)
        findings, cautions = [time.describe()], [*absurdities, *cautions]

        valued = groups_of_rows(settings.reference_tables, members.rows)
        groups, rates = list({group.name: group for group in (*studied, *valued)}.values()), []
        for name in [TABLE] if any(each.withholds for each in absurdities) else [TABLE, CREDIBILITY]:
            basis = valuation_basis(name, settings, tables)
            rates.append(table_rates(basis, groups, members.day))
            ranges = weighted.drop_duplicates("group", keep="last").set_index("group") if name == CREDIBILITY else None
            reserves += [] if members.stand_ins else [table_reserves(basis, members, valued, ranges)]
        tables["table_rates"] = pd.concat(rates, ignore_index=True).assign(date=to_dates([members.day])[0])

    valuations = pd.concat(reserves, ignore_index=True) if reserves else pd.DataFrame(columns=_KEYS)
    valuations = valuations.reindex(columns=[*_KEYS, "lives", "pension", "reserve", "low", "high"])
    sound_model = bool(of_model) and not old_age_cautions(of_model["basis"])
    best, sentence = recommend(
        int(experience.died.sum()), _whole(valuations, MODEL) if sound_model else None, _whole(valuations, CREDIBILITY)
    )
    tables["valuations"] = valuations.assign(
        date=to_dates([members.day])[0], discount_rate=settings.discount_rate, recommended=valuations["basis"] == best
    )
    return Scaled(sentence, tables, findings, cautions, members)


def _model_reserves(of_model: Tables, members: Members, settings: BasisSettings) -> list[pd.DataFrame]:
    """Those already struck, and the same with the tables' improvements."""
    if not of_model or of_model["reserves"]["reserve"].isna().any():
        return []
    period = of_model["reserves"].rename(columns={"gender": "group"}).assign(basis=MODEL, projection=PERIOD)
    basis = valuation_basis(MODEL, settings, of_model)
    if COHORT not in basis.projections:
        return [period]
    sample, pensions = members.sample()
    flat, improving = (pensions * basis.values(sample.rows, sample.day, each)[:, -1] for each in (PERIOD, COHORT))
    within = [(sample.genders == group) | (group == EVERYONE) for group in period["group"]]
    ratios = np.array([improving[rows].sum() / (flat[rows].sum() or np.nan) for rows in within])
    cohort = period.assign(projection=COHORT, **{name: period[name] * ratios for name in ("reserve", "low", "high")})
    return [period, cohort]


def _whole(valuations: pd.DataFrame, basis: str) -> pd.Series | None:
    rows = valuations[(valuations["basis"] == basis) & (valuations["group"] == EVERYONE) & (valuations["reserve"] > 0)]
    return rows.iloc[0] if len(rows) else None
