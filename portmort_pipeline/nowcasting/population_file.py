"""The file of a population's deaths, by day, week or month."""

import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd
from pydantic import PrivateAttr

from portmort_pipeline.dates import Floats, Ints, date_of, day_number, to_dates, to_days
from portmort_pipeline.errors import ExtractError, SettingsError
from portmort_pipeline.extracts.audit import Decisions
from portmort_pipeline.extracts.columns.amounts import as_amounts
from portmort_pipeline.extracts.columns.date_forms import NO_DAY
from portmort_pipeline.extracts.columns.date_order import read_dates
from portmort_pipeline.extracts.formats.cells import PADDING
from portmort_pipeline.extracts.formats.files import read_rows
from portmort_pipeline.options import NamedFile

_HEADERS = {"date": "date|week.?end.*|period.?end.*|month", "deaths": "(all |total |number of )?deaths"}
_THOUSANDS = r"[1-9]\d{0,2}(?:[.,]\d{3})*"
_LONGEST_GAP_DAYS = 70  # a missing month can be bridged
_PROVISIONAL_DAYS, _SLIGHT_REVISION = 91, 0.02


@dataclass(frozen=True, eq=False)
class PopulationSeries:
    ends: Ints  # the day after the last of each period
    deaths: Floats

    def before(self, day: int) -> "PopulationSeries":
        return PopulationSeries(self.ends[self.ends <= day], self.deaths[self.ends <= day])

    def periods(self) -> tuple[Ints, Floats]:
        """Return the edges of weeks or months, and the deaths in each. Weeks count back from the last day."""
        if len(self.ends) < 2:
            return self.ends, np.zeros(0)
        usual = round(np.median(np.diff(self.ends)))
        lengths = np.diff(self.ends, prepend=self.ends[0] - usual)
        # A row may follow a missing one, and a week at New Year may be misdated. Its deaths then show its length.
        nearby = pd.Series(self.deaths).rolling(7, center=True, min_periods=1).median().to_numpy() / usual
        is_usual = np.abs(self.deaths / usual - nearby) < np.abs(self.deaths / lengths - nearby)
        deaths = self.deaths * np.where(is_usual & (np.abs(lengths / usual - 1) > 0.12), lengths / usual, 1)
        edges = np.r_[self.ends[0] - usual, self.ends]
        kept = edges if usual > 7 else np.arange(edges[-1], edges[0] - 1, -7)[::-1]
        return kept, np.diff(np.interp(kept, edges, np.r_[0, np.cumsum(deaths)]))

    def monthly_totals(self) -> dict[str, int]:
        """Return the deaths of each calendar month that is no longer provisional."""
        edges, deaths = self.periods()
        if not len(deaths):
            return {}
        first, last = to_dates([edges[0], edges[-1] - _PROVISIONAL_DAYS]).astype("datetime64[M]")
        months = np.arange(first + 1, last + 1)
        totals = np.diff(np.interp(to_days(months), edges, np.r_[0, np.cumsum(deaths)]))
        return {str(month): round(total) for month, total in zip(months, totals, strict=False)}


class PopulationDeaths(NamedFile):
    _series: PopulationSeries = PrivateAttr()

    def read(self, content: bytes) -> None:
        self._series = _read(content)

    def before(self, extract_date: date) -> PopulationSeries:
        return self._series.before(day_number(extract_date))

    def identity(self, extract_date: date, issued: dict[str, int] | None) -> dict[str, int]:
        """Return what stands for the file in an extract's fingerprint.

        It stays as `issued` while the file only grows, or revises its provisional weeks, or others slightly.
        """
        totals = self.before(extract_date).monthly_totals()
        if not (issued and totals) or not min(issued) <= min(totals) <= max(issued):
            return totals
        changes = [abs(totals[month] - was) / max(was, 1) for month, was in issued.items() if month in totals]
        return totals if max(changes) > _SLIGHT_REVISION else issued


@lru_cache(maxsize=8)  # every portfolio's settings may name the same file
def _read(content: bytes) -> PopulationSeries:
    try:
        sheets = read_rows(content, lambda rows: len(_columns(rows)))
    except ExtractError as error:
        raise SettingsError(str(error)) from None
    if len(tables := [table for rows in sheets.values() if len(table := _columns(rows))]) != 1:
        raise SettingsError("it needs one table, with the columns date (the last day of each period) and deaths")
    days, deaths = _last_days(tables[0]["date"]), _counts(tables[0]["deaths"])
    lines, is_dated = tables[0].index + 1, days != NO_DAY
    is_footer = np.cumsum(is_dated) == is_dated.sum()
    if (lost := ~is_dated & ~is_footer & (deaths > 0)).any():
        raise SettingsError(f"row {lines[lost][0]} has deaths but no date that can be read. Correct it, or remove it")
    if (repeated := is_dated & pd.Series(days).duplicated().to_numpy()).any():
        raise SettingsError(
            f"{date_of(days[repeated][0])} is there twice. Give one row for each period, for all ages and both sexes"
        )
    if (wrong := is_dated & (deaths < 0)).any():
        raise SettingsError(f"the deaths in row {lines[wrong][0]} are not a count. Correct them, or leave them blank")
    order = np.flatnonzero(is_dated & (deaths > 0))  # publishers give 0 for a period that they withhold
    order = order[np.argsort(days[order])]
    if len(order) < 2:
        raise SettingsError("it has under two rows with a date and deaths")
    if (gaps := np.diff(days[order])).max() > _LONGEST_GAP_DAYS:
        after = date_of(days[order][gaps.argmax()])
        raise SettingsError(f"it has nothing for {gaps.max()} days after {after}. Give every day, week or month")
    return PopulationSeries(days[order] + 1, deaths[order])


def _columns(rows: list[list[str]]) -> pd.DataFrame:
    """Return the dates and deaths under the first row that names each once, indexed by their rows."""
    for number, row in enumerate(rows):
        places = [
            [place for place, cell in enumerate(row) if re.fullmatch(header, (cell or "").strip(PADDING).lower())]
            for header in _HEADERS.values()
        ]
        if all(len(each) == 1 for each in places):
            cells = [[each[place] if place < len(each) else "" for (place,) in places] for each in rows]
            table = pd.DataFrame(cells, dtype="str").iloc[number + 1 :]
            return table.set_axis(list(_HEADERS), axis=1).apply(lambda each: each.str.strip(PADDING)).replace("", None)
    return pd.DataFrame()


def _last_days(text: pd.Series) -> Ints:
    """A month that is named, or given by its first day, ends on its last."""
    try:
        dates = read_dates({"date": text}, {"date": "date"}, {}, None, day_number(date.today()), Decisions())["date"]
    except ExtractError:
        raise SettingsError("its dates can be read in more than one way. Write them as YYYY-MM-DD") from None
    if dates.no_century.any():
        raise SettingsError("its years have two digits. Write its dates as YYYY-MM-DD")
    is_dated = dates.days != NO_DAY
    months = to_dates(dates.days * is_dated).astype("datetime64[M]")
    is_monthly = (dates.no_day | (to_days(months) == dates.days))[is_dated].all()
    return np.where(is_dated & is_monthly, to_days(months + 1) - 1, dates.days)


def _counts(text: pd.Series) -> Floats:
    """Return NaN for a blank, and −1 for a cell that is not a number."""
    if text.dropna().str.fullmatch(_THOUSANDS).all():
        text = text.str.replace("[.,]", "", regex=True)
    try:
        counts, unreadable = as_amounts(text.reset_index(drop=True), "deaths", None, Decisions())
    except ExtractError:
        raise SettingsError("its deaths can be read in more than one way. Write them as plain numbers") from None
    return counts.mask(unreadable, -1).to_numpy()
