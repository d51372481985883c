"""The forms in which a date can be written, and its readings under each order of day, month and year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from portmort_pipeline.dates import Flags, Ints, to_days
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.extracts.layout import EXCEL_1900, EXCEL_1904
from portmort_pipeline.extracts.vocabulary import compact

NO_DAY = np.iinfo(np.int64).min  # which NumPy reads as NaT
EARLIEST_YEAR = 1700
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_TIME = r"(?i)(?:[ T_:]|, | +)\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)? ?(?:[AP]M)? ?(?:Z|UTC|GMT|[-+]\d{2}(?::?\d{2})?)?$"
_MONTH_NAMES = (
    "jan january janv janvier",
    "feb february fev fevr fevrier",
    "mar march mars",
    "apr april avr avril",
    "may mai",
    "jun june juin",
    "jul july juil juillet",
    "aug august aou aout",
    "sep sept september septembre",
    "oct october octobre",
    "nov november novembre",
    "dec december decembre",
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, start=1) for name in names.split()}
_GAP, _NAME, _DAY, _YEAR = r"[-/., ]", r"(?P<m>\pL{3,9})", r"(?P<d>\d{1,2})(?:st|nd|rd|th|er)?", r"(?P<y>\d{4}|\d{2})"
_D, _M = r"(?P<d>\d{1,2})", r"(?P<m>\d{1,2})"

# These say their own order.
_PLAIN_FORMS = (
    rf"(?P<y>\d{{4}}){_GAP}{_M}{_GAP}{_D}",
    rf"(?P<y>\d{{4}}){_GAP}*{_NAME}{_GAP}*{_D}",
    rf"{_DAY}{_GAP}*{_NAME}{_GAP}*{_YEAR}",
    rf"{_NAME}{_GAP}*{_DAY}{_GAP}+{_YEAR}",
)
# Each of these families has its order decided once for the file.
FAMILIES = {
    "separated": {
        "dmy": rf"{_D}{_GAP} ?{_M}{_GAP} ?{_YEAR}",
        "mdy": rf"{_M}{_GAP} ?{_D}{_GAP} ?{_YEAR}",
        "ymd": rf"(?P<y>\d{{2}}){_GAP}{_M}{_GAP}{_D}",
    },
    "run together": {
        "ymd": r"(?P<y>(?:1[7-9]|2[01]|99)\d{2})(?P<m>\d{2})(?P<d>\d{2})(?:\.0+)?",
        "dmy": _D + r"(?P<m>\d{2})(?P<y>(?:1[89]|20|99)\d{2})",
        "mdy": _M + r"(?P<d>\d{2})(?P<y>(?:1[89]|20|99)\d{2})",
    },
}
_SERIAL = r"\d{1,5}(?:[.,]\d+)?|2958465"


@dataclass(frozen=True)
class Reading:
    """The date that each text gives in one form.

    A two-digit year is put in 2000 to 2099, and marked as lacking its century.
    """

    days: Ints
    no_century: Flags

    @property
    def valid(self) -> Flags:
        return self.days != NO_DAY

    def otherwise(self, other: "Reading") -> "Reading":
        return Reading(
            np.where(self.valid, self.days, other.days), np.where(self.valid, self.no_century, other.no_century)
        )


def without_time(text: pd.Series) -> pd.Series:
    return text.str.replace(_TIME, "", regex=True) if text.str.contains(":", regex=False, na=False).any() else text


def plain_reading(texts: pd.Series) -> Reading:
    reading = pattern_reading(texts, _PLAIN_FORMS[0])
    for pattern in _PLAIN_FORMS[1:]:
        reading = reading.otherwise(pattern_reading(texts, pattern))
    return reading


def pattern_reading(texts: pd.Series, pattern: str) -> Reading:
    parts = pc.extract_regex(pa.array(texts, pa.string()), f"^(?:{pattern})$")
    matched = np.flatnonzero(parts.is_valid())
    days, no_century = np.full(len(texts), NO_DAY), np.zeros(len(texts), dtype=bool)
    year, month, day = (pc.struct_field(parts.take(matched), name) for name in "ymd")
    no_century[matched] = np.asarray(pc.binary_length(year)) == 2
    codes, names = pd.factorize(month.to_numpy(zero_copy_only=False))
    months = np.array([int(name) if name.isdigit() else _MONTHS.get(compact(name), 0) for name in names], np.int64)
    years = np.asarray(year.cast(pa.int64())) + 2000 * no_century[matched]
    days[matched] = calendar_days(years, months[codes], np.asarray(day.cast(pa.int64())))
    return Reading(days, no_century)


def format_reading(texts: pd.Series, date_format: str) -> Reading:
    if date_format in (EXCEL_1900, EXCEL_1904):
        return serial_reading(texts, date_format)
    try:
        dates = pd.to_datetime(texts, format=date_format.split("%H")[0].split("%I")[0].rstrip(" T:"), errors="coerce")
    except ValueError:
        raise SettingsError(f"Setting 'date_format': '{date_format}' is not a format like \"%d/%m/%Y\".") from None
    days = np.where(dates.dt.year >= EARLIEST_YEAR, to_days(dates), NO_DAY)
    return Reading(days, np.full(len(texts), "%y" in date_format))


def serial_reading(texts: pd.Series, epoch: str) -> Reading:
    """Excel's count of days. Numbers that all stay under 10,000 are more likely years or ages, and are not read."""
    serials = pd.to_numeric(texts.where(texts.str.fullmatch(_SERIAL)).str.replace(r"[.,].*", "", regex=True))
    whole = serials.fillna(0).to_numpy(np.int64)
    # The 1900 system counts a 29 February 1900 that never was.
    days = to_days("1904-01-01") + whole if epoch == EXCEL_1904 else to_days("1899-12-30") + whole + (whole < 60)
    return Reading(np.where((whole > 0) & (whole.max(initial=0) >= 10_000), days, NO_DAY), np.zeros(len(texts), bool))


def calendar_days(years: Ints, months: Ints, days: Ints) -> Ints:
    month = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
    exists = (months >= 1) & (months <= 12) & (days >= 1) & (days <= to_days(month + 1) - to_days(month))
    return np.where(exists & (years >= EARLIEST_YEAR), to_days(month) + days - 1, NO_DAY)


def calendar_parts(days: Ints) -> tuple[Ints, Ints, Ints]:
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    return months.astype(np.int64) // 12 + 1970, months.astype(np.int64) % 12 + 1, days - to_days(months) + 1
