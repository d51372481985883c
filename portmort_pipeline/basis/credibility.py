"""The fitted basis as a percentage of the reference tables, beside the A/E and the weight that it was given."""

from dataclasses import replace

import numpy as np
import pandas as pd

from portmort_pipeline import priors
from portmort_pipeline.basis.actual_expected import weights_of
from portmort_pipeline.basis.bases import TABLE, ValuationBasis
from portmort_pipeline.basis.effects import TABLE_GROUP, Effects
from portmort_pipeline.basis.fitting.fit import Fit
from portmort_pipeline.basis.members import AMOUNTS, LIVES
from portmort_pipeline.basis.reserves import equivalent_shifts, interval, reserves
from portmort_pipeline.basis.tables.groups import EVERYONE, groups_of_spells
from portmort_pipeline.dates import Floats
from portmort_pipeline.models.diagnostics.cells import whole_spells
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.monitoring.normal_pattern import NormalPattern
from portmort_pipeline.statistics.intervals import Z_95
from portmort_pipeline.thresholds import FULL_CREDIBILITY_DEATHS


def credibility(
    fit: Fit, basis: ValuationBasis, points: pd.DataFrame, sample: Sample, pattern: NormalPattern
) -> pd.DataFrame:
    """A/E is for the time outside the periods left out, and allows for the seasons in that time."""
    experience = sample.experience
    days, kept = experience.first_day + np.arange(len(experience.years)), np.ones(len(experience.years), dtype=bool)
    for opens, closes in fit.left_out:
        kept &= (days < opens) | (days >= closes + (closes == experience.last_day))
    season = pattern.level(experience.years) / pattern.year_round_level(experience.years)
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
