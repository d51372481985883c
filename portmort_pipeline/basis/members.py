"""The lives to be valued: everyone in force, whatever part of their experience the basis was fitted to."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Floats, date_of, day_number, to_days
from portmort_pipeline.extracts.lives.spells import Lives, closing_day, in_force, with_commencements
from portmort_pipeline.findings import (
    RESERVES,
    Finding,
    Level,
    Owner,
    doubt_on,
)
from portmort_pipeline.models.window import Window

LIVES, AMOUNTS = "lives", "amounts"
DEAD, IS_SUSPENDED = "probability dead", "is suspended"  # columns of the rows. No factor's name has a space
_TOP_SHARES = (0.01, 0.05, 0.1, 0.2, 0.5, 1.0)
_LONGEST_INTERVAL_DAYS = 92  # between files of movements, which come at least each quarter
_FEWEST_LIVES = 5  # the total of fewer could give away one person's pension


@dataclass(frozen=True)
class Members:
    rows: pd.DataFrame
    day: int
    stand_ins: bool  # nobody is in force, so these are the last to go. They weight the rates, and have no reserve
    escalation: pd.DataFrame = field(default_factory=pd.DataFrame)

    @classmethod
    def of(cls, lives: Lives, settings: Window) -> "Members":
        """Return the lives in force at the extract date, or at `end` if the settings give one."""
        table, end = with_commencements(lives), day_number(settings.dates(lives.extract_date)[1])
        exits, living = to_days(table["exit_date"]), in_force(table, end)
        rows = living if len(living) else table[exits == exits[to_days(table["entry_date"]) < end].max()]
        suspended = lives.suspended_lives.reindex(columns=["life_id", "suspension_date", "probability_dead"])
        dead = rows["life_id"].map(
            suspended[to_days(suspended["suspension_date"]) <= end].set_index("life_id")["probability_dead"]
        )
        rows = rows.assign(**{DEAD: dead.fillna(0).to_numpy(float), IS_SUSPENDED: dead.notna().to_numpy()})
        return cls(rows, closing_day(exits, end), living.empty, lives.escalation)

    @property
    def amounts(self) -> Floats | None:
        """Each life's pension, or None if nobody has one."""
        known = "amount" in self.rows and (self.rows["amount"] > 0).any()
        return self.rows["amount"].fillna(0).to_numpy(float) if known else None

    @property
    def pensions(self) -> Floats:
        return np.ones(len(self.rows)) if (amounts := self.amounts) is None else amounts

    @property
    def parts(self) -> pd.DataFrame:
        """A row for each life and rate of escalation, with its `life_share` and its `part_pension`."""
        whole = self.rows.assign(part_pension=self.pensions, life_share=1.0)
        if self.escalation.empty:
            return whole
        parts = whole.drop(columns="life_share").merge(self.escalation, "left", "life_id").fillna({"life_share": 1})
        return parts.assign(part_pension=parts["part_pension"] * parts["life_share"])

    @property
    def weightings(self) -> dict[str, str]:
        """The column of model points that each stands for. The last is the one that reserves use."""
        return {LIVES: "lives"} | ({} if self.amounts is None else {AMOUNTS: "pension"})

    def describe(self, lives: Lives) -> Finding:
        """Say who is valued, and name any difference from the pension in force at the extract."""
        words = "The reserve values the {lives:,} lives in force on {day:date}"
        facts: dict[str, object] = {"lives": len(self.rows), "day": date_of(self.day)}
        if self.amounts is None:
            words += ", each for a pension of 1 a year."
        else:
            valued, now = self.amounts.sum(), in_force(lives.spells, day_number(lives.extract_date))["amount"].sum()
            facts |= {"valued": valued, "now": now, "change": now - valued}
            words += ", with pensions of {valued:money} a year."
            words += (
                " At the extract date pensions of {now:money} are in force: the difference of {change:+,.0f} is the "
                "net of deaths, exits and new pensions since 'end'."
            ) * bool(abs(valued - now) >= 0.5)
        return Finding("members_valued", words, facts=facts, level=Level.ROUTINE)

    def findings(self) -> Iterator[Finding]:
        if self.stand_ins:
            words = "No life is in force, so there is no reserve."
            yield Finding("nobody_in_force", words, words, withholds=RESERVES)
        elif self.amounts is not None and (blank := int(self.rows["amount"].isna().sum())):
            yield Finding(
                "blank_amounts",
                "{lives:,} lives in force have no amount, and are valued at nothing.",
                "{lives:,} members have no pension on the file, and are valued at nothing.",
                facts={"lives": blank},
                advice="Ask for their pensions.",
                owner=Owner.ADMINISTRATOR,
                doubt=doubt_on(RESERVES, blank / (len(self.rows) - blank)),
            )
        if (
            not self.stand_ins
            and (days := self.day - to_days(self.rows["commencement_date"]).min()) <= _LONGEST_INTERVAL_DAYS
        ):
            yield Finding(
                "only_new_lives",
                "Every life in force began in the last {days} days, as in a file of movements.",
                "Every pension in payment began in the last {days} days, so the file may leave out the other members.",
                facts={"days": days},
                advice="Unless the portfolio is new, ask for every policy in force.",
                owner=Owner.ADMINISTRATOR,
                doubt=doubt_on(RESERVES),
            )

    def concentration(self) -> pd.DataFrame:
        """Return how much of the pension goes to the members with the largest."""
        if self.amounts is None or self.stand_ins:
            return pd.DataFrame()
        running = np.cumsum(np.sort(self.amounts)[::-1])
        lives = np.round(np.multiply(_TOP_SHARES, len(running))).astype(int)
        top = pd.DataFrame({"top_share": _TOP_SHARES, "lives": lives})[lives >= _FEWEST_LIVES]
        return top.assign(pension=running[top["lives"] - 1], pension_share=running[top["lives"] - 1] / running[-1])
