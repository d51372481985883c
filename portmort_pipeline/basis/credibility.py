"""The percentage of the reference table that the experience supports, by limited-fluctuation credibility."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from portmort_pipeline.basis.actual_expected import table_hazards, weights_of, with_ratios
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.tables.groups import EVERYONE, TableGroup
from portmort_pipeline.dates import Flags, date_of, day_number
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.monitoring.normal_deaths import NormalDeaths
from portmort_pipeline.thresholds import FULL_CREDIBILITY_DEATHS


@dataclass(frozen=True)
class OrdinaryTime:
    """The days of an experience that are settled, and in no shock that was found or that the settings name."""

    first_day: int
    kept: Flags  # of each day
    season: float  # mortality on those days, against that of the year round

    @classmethod
    def of(
        cls, experience: Experience, normal: NormalDeaths, settled_day: int, settings: BasisSettings
    ) -> "OrdinaryTime":
        first, days = experience.first_day, np.arange(experience.first_day, experience.last_day)
        kept = days < settled_day
        known = [(day_number(opens), day_number(closes)) for opens, closes in settings.known_shocks]
        for opens, closes in [*known, *((shock.opens, shock.closes) for shock in normal.shocks)]:
            kept &= (days < opens) | (days >= closes)
        entries, exits = (
            np.bincount(each - first, minlength=len(days) + 1) for each in (experience.entry, experience.exit)
        )
        exposure, middays = np.cumsum(entries - exits)[:-1] * kept, (experience.years[:-1] + experience.years[1:]) / 2
        season = normal.pattern.level(middays) / normal.pattern.year_round_level(middays)
        return cls(first, kept, float(season @ exposure / exposure.sum()) if exposure.any() else 1.0)

    @property
    def edges(self) -> np.ndarray:
        """The first day of each stretch and the day after its last, counted from `first_day`."""
        return np.flatnonzero(np.diff(np.r_[False, self.kept, False])).astype(np.int32)

    def describe(self) -> str:
        if not self.kept.any():
            return "All of the study lies in shocks or is still being reported, so the percentage is the prior."
        dates = [date_of(self.first_day + int(edge)) for edge in self.edges]
        stretches = ", ".join(f"{opens} to {closes}" for opens, closes in zip(dates[::2], dates[1::2], strict=True))
        return (
            f"The percentage counts {stretches}, which leaves out shocks and the months still being reported. Expected "
            f"deaths are multiplied by {self.season:.3f} for the seasons in that time."
        )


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
