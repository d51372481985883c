"""The lives to be valued: everyone in force, whatever part of their experience the basis was fitted to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from portmort_pipeline.cautions import RESERVES, Caution
from portmort_pipeline.dates import Floats, date_of, day_number, to_days
from portmort_pipeline.extracts.lives.periods import closing_day, in_force, with_commencements
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.models.window import Window

LIVES, AMOUNTS = "lives", "amounts"
_TOP_SHARES = (0.01, 0.05, 0.1, 0.2, 0.5, 1.0)
_FEWEST_LIVES = 5  # the total of fewer could give away one person's pension


@dataclass(frozen=True)
class Members:
    rows: pd.DataFrame
    day: int
    stand_ins: bool  # nobody is in force, so these are the last to go. They weight the rates, and have no reserve
    escalation: pd.DataFrame | None = None

    @classmethod
    def of(cls, lives: Lives, settings: Window) -> "Members":
        """At the extract date, or at `end` if the settings give one."""
        table, end = with_commencements(lives), day_number(settings.dates(lives.extract_date)[1])
        exits, living = to_days(table["exit_date"]), in_force(table, end)
        rows = living if len(living) else table[exits == exits[to_days(table["entry_date"]) < end].max()]
        return cls(rows, closing_day(exits, end), living.empty, lives.escalation)

    @property
    def amounts(self) -> Floats | None:
        """None if nobody has one."""
        known = "amount" in self.rows and (self.rows["amount"] > 0).any()
        return self.rows["amount"].fillna(0).to_numpy(float) if known else None

    @property
    def pensions(self) -> Floats:
        return np.ones(len(self.rows)) if (amounts := self.amounts) is None else amounts

    @property
    def parts(self) -> pd.DataFrame:
        """A row for each life and rate of escalation, with its `life_share` and its `part_pension`."""
        whole = self.rows.assign(part_pension=self.pensions, life_share=1.0)
        if self.escalation is None or self.escalation.empty:
            return whole
        parts = whole.drop(columns="life_share").merge(self.escalation, "left", "life_id").fillna({"life_share": 1})
        return parts.assign(part_pension=parts["part_pension"] * parts["life_share"])

    @property
    def weightings(self) -> dict[str, str]:
        """The column of model points that each stands for. The last is the one that reserves use."""
        return {LIVES: "lives"} | ({} if self.amounts is None else {AMOUNTS: "pension"})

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

    def cautions(self) -> list[Caution]:
        if self.stand_ins:
            return [Caution("No life is in force, so there is no reserve.", RESERVES, withholds=True)]
        if self.amounts is not None and (blank := int(self.rows["amount"].isna().sum())):
            text = f"{blank:,} lives in force have no amount, and are valued at nothing."
            return [Caution(text, RESERVES, advice="Ask for their pensions.")]
        return []

    def concentration(self) -> pd.DataFrame:
        """Return how much of the pension goes to the members with the largest."""
        if self.amounts is None or self.stand_ins:
            return pd.DataFrame()
        running = np.cumsum(np.sort(self.amounts)[::-1])
        lives = np.round(np.multiply(_TOP_SHARES, len(running))).astype(int)
        top = pd.DataFrame({"top_share": _TOP_SHARES, "lives": lives})[lives >= _FEWEST_LIVES]
        return top.assign(pension=running[top["lives"] - 1], pension_share=running[top["lives"] - 1] / running[-1])
