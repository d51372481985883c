"""The forms in which a date can be written, with or without a time of day, and its readings under each order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from portmort_pipeline.dates import Flags, Ints, to_days
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.extracts.layout import DAY_COUNTS, EXCEL_1904, SAS
from portmort_pipeline.extracts.vocabulary import month_number

NO_DAY = np.iinfo(np.int64).min  # which NumPy reads as NaT
EARLIEST_YEAR = 1700
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

MID_MONTH = 15

_GAP, _YEAR = r"(?:[-/., ]| de | of )", r"(?P<y>\d{4}|\d{2})"
_NAME, _DAY = r"(?P<m>\pL+)", r"(?P<d>\d{1,2})(?:st|nd|rd|th|er|º)?"
_D, _M = r"(?P<d>\d{1,2})", r"(?P<m>\d{1,2})"
_WEEKDAY, _UNKNOWN_DAY = r"(?:[\pL-]+, )?", r"(?:00|(?i:xx)|\?\?)"

# These say their own order.
_PLAIN_FORMS = (
    rf"(?P<y>\d{{4}}){_GAP} ?{_M}{_GAP} ?{_D}\.?",
    rf"(?P<y>\d{{4}}){_GAP}*{_NAME}{_GAP}*{_D}\.?",
    rf"{_WEEKDAY}{_DAY}{_GAP}*{_NAME}{_GAP}*{_YEAR}",
    rf"{_WEEKDAY}{_NAME}{_GAP}*{_DAY}{_GAP}+{_YEAR}",
)
# These have no day. 2020.3 is left out, as it may be a decimal year.
MONTH_FORMS = (
    rf"(?P<y>\d{{4}})[-/M]{_M}",
    rf"{_M}[-/.](?P<y>(?:1[89]|20)\d{{2}})",
    rf"{_NAME}{_GAP}*(?P<y>\d{{4}})",
    rf"(?P<y>\d{{4}}){_GAP}*{_NAME}",
    rf"(?P<y>(?:1[89]|20)\d{{2}}){_GAP}?(?P<m>\d{{2}}){_GAP}?{_UNKNOWN_DAY}",
    rf"{_UNKNOWN_DAY}{_GAP}{_M}{_GAP}(?P<y>\d{{4}})",
    rf"{_M}{_GAP}{_UNKNOWN_DAY}{_GAP}(?P<y>\d{{4}})",
)
# These could be slips, unless a whole column is in them.
SHORT_MONTH_FORMS = (r"(?P<y>(?:1[89]|20)\d{2})(?P<m>\d{2})", rf"{_NAME}-(?P<y>\d{{2}})")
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
_SAS_COUNT = r"-?\d{1,5}(?:\.0*)?|293654\d"  # the last is 9999-12-31

# After a time with colons, the forms of Oracle and DB2, which have points.
_TIME = (
    r"(?i)(?:(?:[ T_:]|, | +)\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)?|(?: +|-)\d{1,2}\.\d{2}\.\d{2}(?:[.,]\d+)?)"
    r" ?(?:[AP]M)? ?(?:Z|UTC|GMT|[-+]\d{2}(?::?\d{2})?|[A-Z]+/[A-Z_]+)?$"
)
_ON_THE_QUARTER_HOUR = r".*[ T](\d\d):(00|15|30|45)(?::00(?:\.0+)?)? ?(Z|UTC|GMT|\+00(?::?00)?)?"
_LEAST_SHARE = 0.9  # old dates of birth may be in a local mean time, which is not on the quarter hour
_WIDEST_SPREAD_HOURS = 2  # of one place's midnights: summer time, and double summer time


@dataclass(frozen=True)
class Reading:
    """The date that each text gives in one form.

    A two-digit year is put in 2000 to 2099, and marked as lacking its century. A date with no day is put in mid-month.
    """

    days: Ints
    no_century: Flags
    no_day: Flags

    @classmethod
    def of(cls, days: Ints, no_century: Flags | bool = False, no_day: bool = False) -> "Reading":
        valid = days != NO_DAY
        return cls(days, valid & no_century, valid & no_day)

    @property
    def valid(self) -> Flags:
        return self.days != NO_DAY

    def otherwise(self, other: "Reading") -> "Reading":
        return self.where(self.valid, other)

    def where(self, chosen: Flags, other: "Reading") -> "Reading":
        return Reading(
            np.where(chosen, self.days, other.days),
            np.where(chosen, self.no_century, other.no_century),
            np.where(chosen, self.no_day, other.no_day),
        )


def plain_reading(texts: pd.Series, patterns: Sequence[str] = _PLAIN_FORMS) -> Reading:
    """Read the dates by the first pattern that suits each text."""
    return reduce(Reading.otherwise, (pattern_reading(texts, pattern) for pattern in patterns))


def pattern_reading(texts: pd.Series, pattern: str) -> Reading:
    parts = pc.extract_regex(pa.array(texts, pa.string()), f"^(?:{pattern})$")
    matched, no_day = np.flatnonzero(parts.is_valid()), "<d>" not in pattern
    days, no_century = np.full(len(texts), NO_DAY), np.zeros(len(texts), dtype=bool)
    year, month = (pc.struct_field(parts.take(matched), name) for name in "ym")
    no_century[matched] = np.asarray(pc.binary_length(year)) == 2
    codes, names = pd.factorize(month.to_numpy(zero_copy_only=False))
    months = np.array([int(name) if name.isdigit() else month_number(name) for name in names], np.int64)
    years = np.asarray(year.cast(pa.int64())) + 2000 * no_century[matched]
    day = np.full(len(matched), MID_MONTH) if no_day else pc.struct_field(parts.take(matched), "d").cast(pa.int64())
    days[matched] = calendar_days(years, months[codes], np.asarray(day))
    return Reading.of(days, no_century, no_day)


def has_day(date_format: str) -> bool:
    return "%d" in date_format or date_format in DAY_COUNTS


def format_reading(texts: pd.Series, date_format: str) -> Reading:
    if date_format in DAY_COUNTS:
        return serial_reading(texts, date_format)
    try:
        dates = pd.to_datetime(texts, format=date_format.split("%H")[0].split("%I")[0].rstrip(" T:-"), errors="coerce")
    except ValueError:
        raise SettingsError(f"Setting 'date_format': '{date_format}' is not a format like \"%d/%m/%Y\".") from None
    to_middle = 0 if has_day(date_format) else 182 if date_format == "%Y" else MID_MONTH - 1
    days = np.where(dates.dt.year >= EARLIEST_YEAR, to_days(dates) + to_middle, NO_DAY)
    return Reading.of(days, "%y" in date_format, no_day=not has_day(date_format))


def serial_reading(texts: pd.Series, epoch: str) -> Reading:
    """A count of days. For Excel, numbers all under 10,000 are more likely years or ages, and are not read."""
    numbers = texts.str.fullmatch(_SAS_COUNT if epoch == SAS else _SERIAL).to_numpy(bool)
    whole = pd.to_numeric(texts.where(numbers, "0").str.replace(r"[.,].*", "", regex=True)).to_numpy(np.int64)
    if epoch == SAS:
        days = np.where(whole > 100_000, to_days("9999-12-31"), to_days("1960-01-01") + whole)
        return Reading.of(np.where(numbers, days, NO_DAY))
    # The 1900 system counts a 29 February 1900 that never was.
    days = to_days("1904-01-01") + whole if epoch == EXCEL_1904 else to_days("1899-12-30") + whole + (whole < 60)
    return Reading.of(np.where((whole > 0) & (whole.max(initial=0) >= 10_000), days, NO_DAY))


def calendar_days(years: Ints, months: Ints, days: Ints) -> Ints:
    month = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
    exists = (months >= 1) & (months <= 12) & (days >= 1) & (days <= to_days(month + 1) - to_days(month))
    return np.where(exists & (years >= EARLIEST_YEAR), to_days(month) + days - 1, NO_DAY)


def calendar_parts(days: Ints) -> tuple[Ints, Ints, Ints]:
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    return months.astype(np.int64) // 12 + 1970, months.astype(np.int64) % 12 + 1, days - to_days(months) + 1


def without_time(text: pd.Series) -> pd.Series:
    return text.str.replace(_TIME, "", regex=True)


def slipped_a_day(columns: Mapping[str, tuple[pd.Series, Ints]]) -> dict[str, Flags]:
    """Mark which of each column's distinct values, given with their counts, are midnights east of Greenwich.

    A column must have nothing but a few times, close together. Unless they are marked as UTC, the file must also show
    the hour's change of summer time: a batch that always ran at 23:30 has the right date.
    """
    hours, in_utc, seen = {}, False, set[float]()
    for name, (values, rows) in columns.items():
        timed = values.str.contains(":", regex=False).to_numpy(bool)
        round_times = values.str.fullmatch(_ON_THE_QUARTER_HOUR).to_numpy(bool) if timed.any() else timed
        if not round_times.any() or rows[round_times].sum() < _LEAST_SHARE * rows[timed].sum():
            continue
        time = values.str.replace(r"^.*[ T](\d\d):(\d\d).*$", r"\1\2", regex=True).where(timed)
        hour, minute = np.divmod(pd.to_numeric(time, errors="coerce").to_numpy(float), 100)
        own = hour + minute / 60
        usual = own[round_times & (own > 0)]  # a marker for no date is at midnight wherever it was written
        if len(usual) and np.ptp(usual) <= _WIDEST_SPREAD_HOURS:
            hours[name] = np.where(np.abs(own - np.median(usual)) <= _WIDEST_SPREAD_HOURS, own, np.nan)
            in_utc |= bool(values[round_times].str.contains(r"(?:Z|UTC|GMT|\+00(?::?00)?)$").any())
            seen |= {*usual.tolist(), *[24.0] * bool((own == 0).any())}
    if not (in_utc or any(hour + 1 in seen for hour in seen)):
        return {}
    # Noon alone is a usual way of writing a plain date. Beside 11:00 it is New Zealand's midnight.
    earliest = 11 if {11, 12} <= seen else 12.5
    return {name: own >= earliest for name, own in hours.items()}
