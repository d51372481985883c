"""Take the time of day off dates. A local midnight that was stored in UTC belongs to the next day."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Flags, Ints

# After a time with colons, the forms of Oracle and DB2, which have points.
_TIME = (
    r"(?i)(?:(?:[ T_:]|, | +)\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)?|(?: +|-)\d{1,2}\.\d{2}\.\d{2}(?:[.,]\d+)?)"
    r" ?(?:[AP]M)? ?(?:Z|UTC|GMT|[-+]\d{2}(?::?\d{2})?|[A-Z]+/[A-Z_]+)?$"
)
_ON_THE_QUARTER_HOUR = r".*[ T](\d\d):(00|15|30|45)(?::00(?:\.0+)?)? ?(Z|UTC|GMT|\+00(?::?00)?)?"
_LEAST_SHARE = 0.9  # old dates of birth may be in a local mean time, which is not on the quarter hour
_WIDEST_SPREAD_HOURS = 2  # of one place's midnights: summer time, and double summer time


def without_time(text: pd.Series) -> pd.Series:
    return text.str.replace(_TIME, "", regex=True)


def slipped_a_day(columns: Mapping[str, tuple[pd.Series, Ints]]) -> dict[str, Flags]:
    """Which of each column's distinct values, given with their counts, are midnights east of Greenwich.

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
