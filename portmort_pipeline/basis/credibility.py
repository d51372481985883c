"""The percentage of the reference table that the experience supports, by limited-fluctuation credibility."""

import numpy as np
import pandas as pd

from portmort_pipeline.basis.actual_expected import table_hazards, weights_of, with_ratios
from portmort_pipeline.basis.ordinary_time import OrdinaryTime
from portmort_pipeline.basis.tables.groups import EVERYONE, TableGroup
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.thresholds import FULL_CREDIBILITY_DEATHS


def credibility(
    experience: Experience, groups: list[TableGroup], time: OrdinaryTime, by_amount: bool, prior: float
) -> pd.DataFrame:
    entry, exit_ = ((days - time.first_day).astype(np.int32) for days in (experience.entry, experience.exit))
    cuts = np.append(0, time.edges).clip(entry[:, None], exit_[:, None])
    expected = time.season * table_hazards(experience, groups, cuts)[:, 1::2].sum(axis=1)
    died = experience.died & np.append(time.kept, False)[exit_]

    rows = []
    parts = {group.name: [group] for group in groups} | {EVERYONE: groups}
    for weighting, weights in weights_of(experience, by_amount).items():
        for name, own in parts.items():
            within = np.any([group.rows for group in own], axis=0)
            weight, hazard = weights[within], expected[within]
            row = {"group": name, "weighting": weighting, "deaths": int(died[within].sum())}
            row["table"] = _joined([group.table.name for group in own])
            row["projection"] = _joined([group.table.projection for group in own])
            sums = {"actual": weight @ died[within], "expected": weight @ hazard, "variance": weight**2 @ hazard}
            rows.append(row | sums | {"expected_deaths": hazard.sum()})
    return _weighted(with_ratios(pd.DataFrame(rows)), prior)


def _weighted(table: pd.DataFrame, prior: float) -> pd.DataFrame:
    """The range is the experience's own, widened to hold the percentage: nothing says how good the prior is."""
    unevenness = table["expected_deaths"] * table["variance"] / table["expected"].where(table["expected"] > 0) ** 2
    full = FULL_CREDIBILITY_DEATHS * unevenness
    weight = (table["deaths"] / full).clip(upper=1).fillna(0) ** 0.5
    percentage = weight * 100 * table["ratio"].fillna(0) + (1 - weight) * prior
    table = table.assign(
        full_credibility_deaths=full,
        weight=weight,
        percentage=percentage,
        low=np.minimum(100 * table["low"], percentage),
        high=np.maximum(100 * table["high"], percentage),
    )
    applied = pd.concat([_applied(own) for _, own in table.groupby("weighting")])
    return table.assign(applied=applied).drop(columns=["variance", "expected_deaths"])


def _applied(rows: pd.DataFrame) -> pd.Series:
    """The groups' percentages, scaled together to expect the deaths that the whole's does.

    Each group alone has less credibility than the whole, so splitting a scheme would otherwise pull it to the prior.
    """
    is_whole = rows["group"] == EVERYONE
    groups, whole = rows[~is_whole], rows["percentage"][is_whole].item()
    if not groups["expected"].sum():
        return rows["percentage"]
    return (rows["percentage"] * whole / np.average(groups["percentage"], weights=groups["expected"])).mask(
        is_whole, whole
    )


def _joined(texts: list[str]) -> str:
    return "; ".join(dict.fromkeys(texts))
