"""Take the time of day off dates. A local midnight that was stored in UTC belongs to the next day."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Flags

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


def slipped_a_day(columns: Mapping[str, tuple[pd.Series, np.ndarray]]) -> dict[str, Flags]:
    """Which of each column's distinct values, given with their counts, are midnights east of Greenwich.

    A column must have nothing but a few times, close together. Unless they are marked as UTC, the file must also show
    the hour's change of summer time: a batch that always ran at 23:30 has the right date.
    """
    hours, in_utc = {}, False
    for name, (values, rows) in columns.items():
        round_times = values.str.fullmatch(_ON_THE_QUARTER_HOUR, na=False).to_numpy(bool)
        timed = values.str.contains(":", regex=False).to_numpy(bool)
        if not round_times.any() or rows[round_times].sum() < _LEAST_SHARE * rows[timed].sum():
            continue
        time = values.str.replace(r"^.*[ T](\d\d):(\d\d).*$", r"\1.\2", regex=True).where(timed)
        clock = pd.to_numeric(time, errors="coerce").to_numpy(float)
        own = np.floor(clock) + clock % 1 / 0.6
        own = np.where(own == 0, 24, own).round(2)
        usual = own[round_times]
        if np.ptp(usual) <= _WIDEST_SPREAD_HOURS:
            hours[name] = np.where(np.abs(own - np.median(usual)) <= _WIDEST_SPREAD_HOURS, own, np.nan)
            in_utc |= bool(values[round_times].str.contains(r"(?:Z|UTC|GMT|\+00(?::?00)?)$").any())

    seen = set(np.concatenate([[], *(own[~np.isnan(own)] for own in hours.values())]).tolist())
    shows_summer_time = any(hour + 1 in seen for hour in seen)
    if not (in_utc or shows_summer_time) or (np.ptp([*seen] or [0]) > 2 * _WIDEST_SPREAD_HOURS and not in_utc):
        return {}
    # Noon alone is a usual way of writing a plain date. Beside 11:00 it is New Zealand's midnight.
    earliest = 11 if {11, 12} <= seen else 12.5
    return {name: (own >= earliest) & (own < 24) for name, own in hours.items()}
