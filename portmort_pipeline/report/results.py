"""One extract's tables as the pages read them, with the words to show beside a marked or withheld figure."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from portmort_pipeline.analysis.ranking import MARKED, WITHHELD
from portmort_pipeline.checks.catalogue import CHECKS
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.reading import currency_of
from portmort_pipeline.findings import Figure, Level
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.migrations import results_reader
from portmort_pipeline.tables import INFO, SKIPPED, TABLES
from portmort_pipeline.wording import Money, Style

FEWEST_LIVES_AVERAGED = 10  # the average age of fewer could give away a date of birth
Made = TypeVar("Made")


def reasons(table: pd.DataFrame, figures: Iterable[Figure], status: str = MARKED) -> list[str]:
    return [row["reason"] for row in _rows(table, figures, status)]


def for_trustees(table: pd.DataFrame, figures: Sequence[Figure]) -> list[str]:
    """Return why a figure is withheld, and then the marks on those that are not."""
    shown = [figure for figure in figures if not reasons(table, [figure], WITHHELD)]
    rows = (*_rows(table, figures, WITHHELD), *_rows(table, shown, MARKED))
    return list(dict.fromkeys(row["for_trustees"] for row in rows))


def brief_mark(table: pd.DataFrame, figures: Iterable[Figure]) -> str:
    """Return the mark for a page that has the whole warnings near by: the names of checks, and other findings."""
    rows = _rows(table, figures, MARKED)
    names = ", ".join(dict.fromkeys(row["source"] for row in rows if row["source"] in CHECKS)).replace("_", " ")
    others = [row["finding"] for row in rows if row["source"] not in CHECKS]
    words = " ".join([*others, *([f"See the warnings on {names}."] if names else [])])
    return f"Caution: {words}" if words else ""


def _rows(table: pd.DataFrame, figures: Iterable[Figure], status: str) -> list[dict[str, Any]]:
    """Return the first row with each reason. A run asks hundreds of times, and pandas is slow on so small a table."""
    wanted, names, first = {*figures}, table.columns.to_list(), dict[str, dict[str, Any]]()
    for row in (dict(zip(names, cells, strict=True)) for cells in table.to_numpy().tolist()):
        if row["figure"] in wanted and row["status"] == status:
            first.setdefault(row["reason"], row)
    return list(first.values())


@dataclass
class Results:
    key: ExtractKey
    load: Callable[[str], pd.DataFrame]
    earlier: "Results | None" = None
    for_trustees: bool = False
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    _derived: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def in_folder(cls, key: ExtractKey, folder: Path, earlier: "Results | None" = None) -> "Results":
        return cls(key, results_reader(folder, key.extract_date), earlier)

    def __getitem__(self, name: str) -> pd.DataFrame:
        """Return the table, which is empty if it was not made."""
        if name not in self._tables:
            table = self.load(name)
            table = pd.DataFrame(columns=list(TABLES[name].columns)) if table.empty else table
            if name == "hazard":
                table = table.assign(average_age=table["average_age"].where(table["in_force"] >= FEWEST_LIVES_AVERAGED))
            # As one block of objects it is read a hundred times faster, and every page reads it.
            self._tables[name] = table.astype(object) if name == "reliability" else table
        return self._tables[name]

    def derived(self, name: Hashable, make: Callable[[], Made]) -> Made:
        """Return something that several pages work out from the tables. It is made once, and must not be changed."""
        if name not in self._derived:
            self._derived[name] = make()
        made: Made = self._derived[name]
        return made

    @property
    def extract_date(self) -> date:
        return self.key.extract_date

    @cached_property
    def money(self) -> Money:
        """A month with no movements has no amounts to show the currency, so it takes that of the one before."""
        currency = currency_of(self["reading"])
        return Money(currency) if currency or self.earlier is None else self.earlier.money

    @property
    def style(self) -> Style:
        return Style(self.money, long_dates=self.for_trustees)

    @property
    def is_blocked(self) -> bool:
        return bool(len(self.ranked(Level.BLOCKED)))

    def ranked(self, *levels: Level) -> pd.DataFrame:
        """Return the findings of these levels."""
        return self["findings"][self["findings"]["level"].isin(levels)]

    def told(self, *kinds: str) -> list[str]:
        """Return the findings of these kinds, in the reader's words."""
        rows = self["findings"][self["findings"]["kind"].isin(kinds)].drop_duplicates("kind")
        return list(
            rows["for_trustees"] if self.for_trustees else (rows["finding"] + " " + rows["advice"]).str.rstrip()
        )

    def rows(self, name: str, **values: object) -> pd.DataFrame:
        def select() -> pd.DataFrame:
            table = self[name]
            matches = [(table[column] == value).to_numpy() for column, value in values.items()]
            return table.iloc[np.flatnonzero(np.all(matches, axis=0))] if matches else table

        return self.derived((name, *values.items()), select).copy(deep=False)

    def need(self, name: str, asset: str, otherwise: str = "The data do not allow it.") -> pd.DataFrame:
        """Return the table; or, if it is empty, the reason that its asset gave."""
        if self[name].empty:
            raise NotApplicable(" ".join(self.notes(asset, SKIPPED)) or otherwise)
        return self[name]

    def notes(self, asset: str, level: str = INFO) -> list[str]:
        return self.rows("notes", asset=asset, level=level)["note"].tolist()

    def mark(self, *figures: Figure) -> str:
        """The brief caution to show beside these figures, if there is one."""
        return brief_mark(self["reliability"], figures)

    @property
    def basis_model(self) -> str | None:
        return next(iter(self["basis"]["model"]), None)

    @property
    def main_models(self) -> list[str]:
        """The best by BIC and the one behind the basis; or, before they are compared, the last one fitted."""
        chosen = [*self.rows("models", best=True)["model"], self.basis_model]
        return list(dict.fromkeys(filter(None, chosen))) or self["residuals"]["model"].tolist()[-1:]
