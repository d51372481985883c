"""The date in a file's name, as people write it. What is left of the name may be the portfolio's."""

import re
from calendar import monthrange
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.layout import Convention
from portmort_pipeline.extracts.vocabulary import month_number

_PARTS = {
    "YEAR": r"(?P<year>(?:1[89]|2\d)\d\d)",
    "SHORT": r"(?P<year>(?:1[89]|2\d)?\d\d)",
    "DAY": r"(?P<day>[0-3]?\d)(?:st|nd|rd|th|er)?",
    "NAME": r"(?<![^\W\d_])(?P<name>[^\W\d_]{3,})",
    "GAP": r"(?: of |[-_., ]{0,2})",
}
# The surest come first, and the first form that the name has is its date: in "Mars 2025-06-01", Mars is the client.
_FORMS = [
    re.compile(r"(?<!\d)" + re.sub("|".join(_PARTS), lambda part: _PARTS[part[0]], form) + r"(?!\d)", re.IGNORECASE)
    for form in (
        r"YEAR(?P<mark>[-_. ])(?P<month>[01]?\d)(?P=mark)(?P<day>[0-3]?\d)",
        r"YEAR(?P<month>[01]\d)(?P<day>[0-3]\d)",
        r"(?P<first>[0-3]?\d)(?P<mark>[-_. ])(?P<second>[0-3]?\d)(?P=mark)YEAR",
        r"DAYGAPNAMEGAPYEAR",
        r"NAMEGAPDAY[-_., ]{1,2}YEAR",
        r"YEARGAPNAMEGAPDAY",
        r"DAYGAPNAMEGAPSHORT",
        r"(?P<first>[0-3]\d)(?P<second>[0-3]\d)YEAR",
        r"(?P<first>\d\d)(?P<mark>[-_.])(?P<second>\d\d)(?P=mark)SHORT",
        r"NAMEGAPSHORT",
        r"YEARGAPNAME",
        r"YEAR[-_. ]?(?P<month>[01]\d)",
        r"(?P<month>[01]?\d)[-_.]YEAR",
        r"(?<![a-z])Q(?P<quarter>[1-4])GAPYEAR",
        r"YEARGAPQ(?P<quarter>[1-4])",
    )
]
_ENDINGS = re.compile(r"(\.(csv|txt|xls[xmb]?|ods|zip|dat|psv|tsv|parquet|pq|gz))+$", re.IGNORECASE)


@dataclass(frozen=True)
class _Found:
    text: str
    readings: dict[str, date]  # by the convention that gives each; empty if there is no such date


class UnclearDate(ExtractError):
    """The name could mean more than one date."""

    def __init__(self, message: str, day_or_month_first: tuple[date, ...] = ()) -> None:
        super().__init__(message)
        self.day_or_month_first = day_or_month_first


def date_in_name(path: Path, convention: Convention | None = None) -> date | None:
    found = _dates_in(path.name)
    if any(not each.readings for each in found):
        raise ExtractError(f"{path.name}: the date in its name does not exist. Rename the file.")
    if len({frozenset(each.readings.values()) for each in found}) > 1:
        raise ExtractError(f"{path.name}: its name holds more than one date. Rename it, or give the date.")
    if not found:
        return None
    readings = found[0].readings
    if len(days := sorted(set(readings.values()))) == 1 or convention in readings:
        return readings.get(str(convention), days[0])
    meanings = " or ".join(f"{day.day} {day:%B %Y}" for day in days)
    remedy = f"Write the date as in {days[0]}, or give it"
    if conventions := " or ".join(f'"{name}"' for name in readings if name != "year first"):
        remedy += f". If names are always written so, set date_in_names to {conventions}"
    in_order = tuple(days) if "day first" in readings else ()
    raise UnclearDate(f"{path.name}: '{found[0].text}' could be {meanings}. {remedy}.", in_order)


def possible_dates(path: Path) -> set[date]:
    return {day for found in _dates_in(path.name) for day in found.readings.values()}


def name_without_date(path: Path) -> str:
    name = _ENDINGS.sub("", path.name)
    for found in _dates_in(path.name):
        name = name.replace(found.text, "")
    return name.strip(" _-.")


def _dates_in(name: str) -> list[_Found]:
    for form in _FORMS:
        found = [_Found(match[0], _readings(match.groupdict())) for match in form.finditer(name)]
        # Digits with no marks between them may be a scheme's number, and a word need not be a month.
        if dates := [each for each in found if each.readings or re.fullmatch(r"\d{4}([-_.])\d+\1\d+", each.text)]:
            return dates
    return []


def _readings(parts: dict[str, str]) -> dict[str, date]:
    year = int(parts["year"].rjust(4, "0")) + 2000 * (len(parts["year"]) == 2)
    if "first" in parts:
        first, second = int(parts["first"]), int(parts["second"])
        candidates = {"day first": (year, second, first), "month first": (year, first, second)}
        if len(parts["year"]) == 2 and first <= date.today().year % 100:
            candidates["year first"] = 2000 + first, second, year % 100
    else:
        month = month_number(parts["name"], as_listed=True) if "name" in parts else int(parts.get("month", 0))
        month = month or 3 * int(parts.get("quarter", 0))
        if "day" in parts:
            candidates = {"": (year, month, int(parts["day"]))}
        elif 1 <= month <= 12:
            candidates = {"month start": (year, month, 1), "month end": (year, month, monthrange(year, month)[1])}
        else:
            return {}
    readings = {}
    for convention, numbers in candidates.items():
        with suppress(ValueError):
            readings[convention] = date(*numbers)
    return readings
