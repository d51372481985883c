"""The lives to be valued: everyone in force, whatever part of their experience the model was fitted to."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from portmort_pipeline.basis.tables.groups import EVERYONE
from portmort_pipeline.cautions import RESERVES, VALUES, Caution, Figure
from portmort_pipeline.dates import Floats, Ints, date_of, day_number, decimal_years, to_days
from portmort_pipeline.extracts.lives.periods import closing_day, in_force, periods
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.window import Window

UNFITTED = -1  # the code of a level that the model has no deaths for. It is valued as the baseline
_SAMPLE = 2000  # enough to give the ratio of two reserves to within 0.1%


@dataclass(frozen=True)
class Members:
    rows: pd.DataFrame
    day: int
    stand_ins: bool  # nobody is in force, so these are the last to go. They weight the rates, and have no reserve

    @classmethod
    def of(cls, lives: Lives, settings: Window) -> "Members":
        """At the extract date, or at `end` if the settings give one."""
        table, end = periods(lives), day_number(settings.dates(lives.extract_date)[1])
        table = table.assign(commencement_date=table.groupby("life_id")["entry_date"].transform("min"))
        exits, living = to_days(table["exit_date"]), in_force(table, end)
        rows = living if len(living) else table[exits == exits[to_days(table["entry_date"]) < end].max()]
        return cls(rows, closing_day(exits, end), living.empty)

    @property
    def ages(self) -> Floats:
        return decimal_years(self.day) - decimal_years(to_days(self.rows["date_of_birth"]))

    @property
    def amounts(self) -> Floats | None:
        """None if nobody has one."""
        known = "amount" in self.rows and (self.rows["amount"] > 0).any()
        return self.rows["amount"].fillna(0).to_numpy(float) if known else None

    @property
    def pensions(self) -> Floats:
        return np.ones(len(self.rows)) if (amounts := self.amounts) is None else amounts

    @property
    def genders(self) -> np.ndarray:
        if "gender" not in self.rows:
            return np.full(len(self.rows), EVERYONE)
        codes, levels = self.rows["gender"].factorize(use_na_sentinel=False)
        return np.array(levels, dtype=str)[codes]

    def sample(self) -> tuple["Members", Floats]:
        """Members at even steps through the pension, in order of factors and age; and each one's weight."""
        if len(self.rows) <= _SAMPLE:
            return self, self.pensions
        factors = [pd.factorize(column, sort=True)[0] for _, column in self.rows.items() if column.dtype == "str"]
        order = np.lexsort([self.ages, *factors[::-1]])
        running = np.cumsum(self.pensions[order])
        picked = order[np.searchsorted(running, (np.arange(_SAMPLE) + 0.5) * running[-1] / _SAMPLE)]
        return replace(self, rows=self.rows.iloc[picked]), np.full(_SAMPLE, running[-1] / _SAMPLE)

    def codes(self, model: FittedModel, factor: str) -> Ints:
        """Levels that share an effect are given one code."""
        groups = model.terms.spec.grouped(factor, model.experience.factors[factor].present())
        fitted = {level: min(group.values()) for group in groups for level in group}
        codes, levels = self.rows[factor].factorize(use_na_sentinel=False)
        return np.array([fitted.get(level, UNFITTED) for level in levels], dtype=np.int64)[codes]

    def describe(self, lives: Lives) -> str:
        """Name any difference between the pension valued and that in force at the extract."""
        words = f"The reserve values the {len(self.rows):,} lives in force on {date_of(self.day)}"
        if self.amounts is None:
            return f"{words}, each for a pension of 1 a year."
        valued, now = self.amounts.sum(), in_force(lives.spells, day_number(lives.extract_date))["amount"].sum()
        if abs(valued - now) < 0.5:
            return f"{words}, with pensions of {valued:,.0f} a year."
        return (
            f"{words}, with pensions of {valued:,.0f} a year. At the extract date pensions of {now:,.0f} are in "
            f"force: the difference of {now - valued:+,.0f} is the net of deaths, exits and new pensions since 'end'."
        )

    def cautions(self, model: FittedModel, settings: Window) -> list[Caution]:
        if self.stand_ins:
            return [Caution("No life is in force, so there is no reserve.", [Figure.RESERVE], withholds=True)]
        found = []
        if self.amounts is not None and (blank := int(self.rows["amount"].isna().sum())):
            text = f"{blank:,} lives in force have no amount, and are valued at nothing."
            found.append(Caution(text, RESERVES, advice="Ask for their pensions."))
        for factor in model.terms.spec.factors:
            if unfitted := int((self.codes(model, factor) == UNFITTED).sum()):
                text = f"{unfitted:,} lives in force have a {factor} with no deaths in the study, and are valued at"
                found.append(Caution(f"{text} the baseline's mortality.", [Figure.RESERVE]))
        if settings.ages:
            outside = (self.ages < settings.ages[0]) | (self.ages >= settings.ages[1])
            if (share := np.average(outside, weights=self.amounts)) > 0.05:
                text = f"{share:.0%} of the pension valued is at ages outside 'ages', where the model is extrapolated."
                found.append(Caution(text, VALUES))
        return found
