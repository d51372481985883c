"""The commonest values of each column, in which placeholders and bulk entries show (Delays Appendix A)."""

import pandas as pd

MOST_VALUES = 10
_LEAST_RECORDS = 5  # a rarer date or amount could point to a person


def frequent_values(records: pd.DataFrame, factors: tuple[str, ...]) -> pd.DataFrame:
    """Ids and names are left out, and a date of birth is reduced to its day and month."""
    columns = {
        name: records[name]
        for name in ("commencement_date", "end_date", "status", "gender", "amount", *factors)
        if name in records
    }
    columns["date_of_death"] = records["end_date"][records["status"] == "dead"]
    counts = {name: column.value_counts() for name, column in columns.items()}
    if "date_of_birth" in records:
        births = records["date_of_birth"].value_counts()
        days = pd.DatetimeIndex(births.index)
        by_day = births.groupby(days.month * 100 + days.day).sum()
        counts["birthday"] = by_day.set_axis([f"{day // 100:02}-{day % 100:02}" for day in by_day.index])
    rows = []
    for name, count in counts.items():
        commonest = count[count >= _LEAST_RECORDS].sort_index().nlargest(MOST_VALUES)
        rows += [(name, _as_text(value), number, number / count.sum()) for value, number in commonest.items()]
    return pd.DataFrame(rows, columns=["column", "value", "records", "share"])


def _as_text(value: object) -> str:
    if isinstance(value, pd.Timestamp):
        return str(value.date())
    return f"{value:.2f}" if isinstance(value, float) else str(value)
