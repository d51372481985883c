"""The three bases that a member can be valued on: the reference tables, the fit on them, and a model of its own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from portmort_pipeline import priors
from portmort_pipeline.basis.effects import AGE, AMOUNT, FADE, SELECTION, TABLE_GROUP, TAKE_ON, Effects
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.tables.choice import EVERYONE, groups_of_rows
from portmort_pipeline.basis.tables.improvement import Improvement
from portmort_pipeline.basis.tables.reference_table import ReferenceTable
from portmort_pipeline.dates import Floats, date_of, decimal_years, to_days
from portmort_pipeline.extracts.layout import ESCALATION_RATE
from portmort_pipeline.statistics.inference import Z_95
from portmort_pipeline.valuation.engine import Hazards, Values, follow
from portmort_pipeline.valuation.grid import DURATIONS, STEP_AGES

MODEL, TABLE, CREDIBILITY = BASES = "model", "table", "credibility"
PERIOD, COHORT = "period", "cohort"
NO_TABLE = ""  # the group of the lives that no reference table fits


def usual_log_hazards(ages: Floats) -> Floats:
    return np.interp(ages, list(priors.USUAL_LOG_HAZARDS), list(priors.USUAL_LOG_HAZARDS.values()))


# Improvements act on q, so a model needs some table to turn them into multiples of its hazard.
_AGES = np.arange(120.0)
USUAL_TABLE = ReferenceTable("usual mortality", "", 0, _AGES, -np.expm1(-np.exp(usual_log_hazards(_AGES + 0.5))))


@dataclass(frozen=True)
class ValuationBasis:
    """A basis as it stands on one day. A model's effects are the whole of its hazard, and tables only improve it."""

    name: str
    tables: Mapping[str, ReferenceTable]  # by their keys in the settings, and under NO_TABLE
    settings: BasisSettings
    effects: Effects
    day: int
    projection: str = PERIOD
    future: Improvement | None = None  # in place of every improvement after `day`

    @classmethod
    def of(cls, name: str, settings: BasisSettings, effects: Effects, day: int) -> "ValuationBasis":
        """Make the basis in its main projection, which has improvements if any are given."""
        tables = {key: choice.loaded for key, choice in settings.reference_tables.items()} | {NO_TABLE: USUAL_TABLE}
        if scale := settings.improvement_scale:
            # A table's q is for the year from a date, so it has the level of half a year later.
            since = float(decimal_years(effects.day)) - 0.5
            tables = {
                key: each if each.improvement else replace(each, base_year=since, improvement=scale)
                for key, each in tables.items()
            }
        has_improvements = any(each.improvement for each in tables.values())
        return cls(name, tables, settings, effects, day, COHORT if has_improvements else PERIOD)

    @classmethod
    def on_tables(cls, settings: BasisSettings, day: int) -> "ValuationBasis":
        """Make `prior_percentage` of the tables, with the range that a scheme has before its deaths are seen."""
        shifts = np.log(settings.prior_percentage / 100) + Z_95 * priors.LEVEL_SD * np.array([0, 1, -1])
        return cls.of(TABLE, settings, Effects(day).shifted(shifts), day)

    @classmethod
    def stored(cls, name: str, settings: BasisSettings, basis_effects: pd.DataFrame, day: int) -> "ValuationBasis":
        if name == TABLE:
            return cls.on_tables(settings, day)
        return cls.of(name, settings, Effects.from_table(basis_effects[basis_effects["basis"] == name]), day)

    @property
    def projections(self) -> list["ValuationBasis"]:
        """The period basis, and then any with improvements."""
        return [replace(self, projection=each) for each in dict.fromkeys([PERIOD, self.projection])]

    @property
    def estimate(self) -> "ValuationBasis":
        return replace(self, effects=self.effects.estimate)

    @property
    def factors(self) -> list[str]:
        """The factors with effects of their own, gender included."""
        return [name.removeprefix("factor:") for name in self.effects.factors if name != TABLE_GROUP]

    @property
    def improvements(self) -> str:
        """Their names, or nothing if there are none."""
        if self.projection == PERIOD:
            return ""
        if self.future:
            return self.future.name
        scales = {key: self.tables[key].improvement for key in self.settings.reference_tables or [NO_TABLE]}
        return "; ".join(dict.fromkeys(each.name if each else f"none for {key}" for key, each in scales.items()))

    def shifted(self, shifts: Floats) -> "ValuationBasis":
        return replace(self, effects=self.effects.shifted(shifts))

    def table_of(self, group: str) -> ReferenceTable:
        return self.tables[group if group in self.tables else EVERYONE]

    def points(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return all that the basis needs to know of each member. With no date of commencement a life is ultimate."""
        year, terms = decimal_years(self.day), self.effects.terms
        points = pd.DataFrame({AGE: year - decimal_years(to_days(rows["date_of_birth"]))})
        points[AMOUNT], points[SELECTION] = np.nan, DURATIONS[-1]
        points[ESCALATION_RATE] = rows[ESCALATION_RATE].fillna(0).to_numpy() if ESCALATION_RATE in rows else 0.0
        if AMOUNT in terms and "amount" in rows:
            points[AMOUNT] = np.log(rows["amount"].clip(lower=1e-9).to_numpy(float))
        if SELECTION in terms and "commencement_date" in rows:
            known = rows["commencement_date"].notna().to_numpy()
            commenced = np.where(known, to_days(rows["commencement_date"]), self.day)
            is_new = known & ~np.isin(commenced, to_days(list(terms[TAKE_ON].keys) if TAKE_ON in terms else []))
            points[SELECTION] = np.where(is_new, year - decimal_years(commenced), np.inf).clip(0, DURATIONS[-1])

        groups = groups_of_rows(self.settings.reference_tables, rows)
        codes = sum((place * group.rows for place, group in enumerate(groups, 1)), np.zeros(len(rows), np.int64))
        points[TABLE_GROUP] = pd.Categorical.from_codes(codes, pd.Index([NO_TABLE, *(group.name for group in groups)]))
        for name in dict.fromkeys(["gender", *self.effects.factors]):
            if name != TABLE_GROUP and (column := name.removeprefix("factor:")) in rows:
                points[name] = pd.Categorical(rows[column].to_numpy())
        return points

    def hazards(self, points: pd.DataFrame) -> Hazards:
        """Return each point's hazard. A life that needs a table and has none is given NaN."""
        ages, effects = points[AGE].to_numpy(), self.effects
        blocks, cohorts = list[Floats](), np.zeros(len(points))
        for group, own in points.groupby(TABLE_GROUP, observed=True).indices.items():
            by_cohort, places = self._by_cohort(str(group), decimal_years(self.day) - ages[own])
            cohorts[own] = sum(map(len, blocks)) + places
            blocks += [by_cohort, by_cohort[-1:]]
        return Hazards(
            ages=ages,
            by_cohort=np.vstack(blocks),
            cohorts=cohorts,
            by_age=effects.curve(AGE, STEP_AGES)[..., 0],
            effects=effects.of_members(points),
            fades=effects.estimate.curve(FADE, STEP_AGES)[0].T,
            selection=effects.curve(SELECTION, DURATIONS)[..., 0],
            durations=points[SELECTION].to_numpy(),
        )

    def values(self, points: pd.DataFrame, yearly: bool = False) -> Values:
        hazards, nothing = self.hazards(points), pd.Series(0.0, points.index)
        pensions, escalation = (points.get(name, nothing).to_numpy() for name in ("pension", ESCALATION_RATE))
        return follow(hazards.yearly() if yearly else hazards, pensions, escalation, self.settings.discount_rate)

    def _by_cohort(self, group: str, births: Floats) -> tuple[Floats, Floats]:
        table, year = self.table_of(group), float(decimal_years(self.day))
        valued = table.at(year) if self.projection == PERIOD or self.future else table
        if self.future and self.projection == COHORT:
            valued = replace(valued, base_year=year, improvement=self.future)
        by_cohort, places = valued.log_hazards(births)
        if self.name == MODEL:
            return by_cohort - table.at(float(decimal_years(self.effects.day)) - 0.5).log_hazards(births)[0], places
        return by_cohort + (np.nan if group == NO_TABLE else 0), places

    def describe(self) -> str:
        if self.name == MODEL:
            return f"the portfolio's own model, at the level of {date_of(self.effects.day)}"
        tables = listed_tables(self.settings)
        if self.name == TABLE:
            return f"{self.settings.prior_percentage:g}% of {tables}"
        return f"the experience fitted on {tables}, at the level of {date_of(self.effects.day)}"


def listed_tables(settings: BasisSettings) -> str:
    tables = [choice.loaded for choice in settings.reference_tables.values()]
    return " and ".join(dict.fromkeys(f"{each.name} ({each.projection})" for each in tables))


def mean_escalation(points: pd.DataFrame) -> float:
    return float(np.average(points[ESCALATION_RATE], weights=points["pension"] + 1e-9)) if len(points) else 0


def discounting(discount_rate: float, escalation: float | None) -> str:
    """`escalation` is the pensions' mean rate."""
    discount = f"discounted at {discount_rate:.2%} a year" if discount_rate else "not discounted"
    if pd.isna(escalation) or not escalation:
        return discount
    return f"{discount}, after each pension has risen at its own rate ({escalation:.2%} a year on average)"


def assumptions(discount_rate: float, improvements: str | None, escalation: float | None = None) -> str:
    """Return the words that go with a reserve wherever it is shown."""
    discount = discounting(discount_rate, escalation)
    if pd.isna(improvements) or not improvements:
        return f"{discount}, with no future improvement"
    return f"{discount}, with future improvement ({improvements})"
