"""What a basis adds to the log hazard, in one form for every basis: a value at each knot or level of each term."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Floats, Ints, to_dates, to_days

AGE, AMOUNT, SELECTION = "age", "log_amount", "selection"  # curves, which are straight between knots and flat beyond
FADE = "fade"  # the two curves in age that a member's effects multiply
TAKE_ON = "take_on"  # its levels are the dates of commencement that start no selection
TABLE_GROUP = "table"  # a factor, as are `gender` and each `factor:<name>`


class Term(NamedTuple):
    keys: np.ndarray  # the knots of a curve, or the levels of a factor
    values: Floats  # cases × keys × 2: the effects at the youngest ages and at the oldest. One case may stand for all

    @classmethod
    def curve(cls, knots: Floats, values: Floats) -> "Term":
        """Make a term with nothing for the oldest ages, from cases × knots."""
        return cls(knots, np.stack([values, np.zeros_like(values)], axis=-1))

    def at(self, places: Floats) -> Floats:
        """Return a curve's values as cases × places × 2. It is 0 where a place is unknown."""
        below, share = between_knots(self.keys, np.nan_to_num(places))
        values = self.values[:, below] * (1 - share[:, None]) + self.values[:, below + 1] * share[:, None]
        return values * ~np.isnan(places)[:, None]

    def places(self, column: pd.Series) -> Ints:
        """Return each member's place among a factor's levels, or −1 for a level that is unknown."""
        exact = {level: place for place, level in enumerate(self.keys)}
        any_case = {level.casefold(): place for level, place in exact.items()}
        codes, levels = pd.factorize(column)
        return np.array([*(exact.get(each, any_case.get(each.casefold(), -1)) for each in levels), -1])[codes]


def between_knots(knots: Floats, places: Floats) -> tuple[Ints, Floats]:
    """Return the knot below each place, and how far the place lies towards the next."""
    position = np.interp(places, knots, np.arange(len(knots)))
    below = np.minimum(position.astype(np.int64), len(knots) - 2)
    return below, position - below


@dataclass(frozen=True)
class Effects:
    """Case 0 is the estimate. Each of the others puts one independent error at one end of its 95% range."""

    day: int  # whose level of mortality this is
    terms: dict[str, Term] = field(default_factory=dict, repr=False)

    @property
    def cases(self) -> int:
        return max((len(term.values) for term in self.terms.values()), default=1)

    @property
    def factors(self) -> list[str]:
        return [name for name in self.terms if name not in (AGE, AMOUNT, SELECTION, FADE, TAKE_ON)]

    @property
    def estimate(self) -> "Effects":
        return replace(self, terms={name: Term(each.keys, each.values[:1]) for name, each in self.terms.items()})

    def shifted(self, shifts: Floats) -> "Effects":
        """Add to the log hazard at every age: one number to every case, or several to a lone case to make as many."""
        age = self.terms.get(AGE, Term(np.array([0.0, 1.0]), np.zeros((1, 2, 2))))
        return replace(self, terms=self.terms | {AGE: Term.curve(age.keys, age.values[..., 0] + np.c_[shifts])})

    def curve(self, name: str, places: Floats) -> Floats:
        """Return cases × places × 2, which is 0 if there is no such term."""
        values = self.terms[name].at(places) if name in self.terms else 0
        return np.broadcast_to(values, (self.cases, len(places), 2))

    def of_members(self, points: pd.DataFrame) -> Floats:
        """Return cases × members × 2. An unknown amount or level adds nothing."""
        total = self.curve(AMOUNT, points[AMOUNT].to_numpy())
        for name in [name for name in self.factors if name in points]:
            places = self.terms[name].places(points[name])
            total = total + self.terms[name].values[:, places] * (places >= 0)[:, None]
        return total

    def table(self) -> pd.DataFrame:
        frames = []
        for name, (keys, values) in self.terms.items():
            labels = {"case": np.repeat(np.arange(len(values)), len(keys)), "term": name}
            labels["knot" if keys.dtype == float else "level"] = np.tile(keys, len(values))
            frames.append(pd.DataFrame(labels | {"youngest": values[..., 0].ravel(), "oldest": values[..., 1].ravel()}))
        table = pd.concat(frames, ignore_index=True).assign(date=to_dates([self.day])[0])
        return table.reindex(columns=["date", "case", "term", "level", "knot", "youngest", "oldest"])

    @classmethod
    def from_table(cls, table: pd.DataFrame) -> "Effects":
        terms = {}
        for name, rows in table.groupby("term", sort=False):
            first = rows[rows["case"] == 0]
            keys = first["knot"].to_numpy(float) if first["knot"].notna().all() else first["level"].to_numpy(object)
            terms[str(name)] = Term(keys, rows[["youngest", "oldest"]].to_numpy(float).reshape(-1, len(keys), 2))
        return cls(int(to_days(table["date"])[0]), terms)
