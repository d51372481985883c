"""The extract date in a file's name."""

import re
from datetime import date
from pathlib import Path

from portmort_pipeline.errors import ExtractError

_DATE = re.compile(r"(?<!\d)([12]\d{3})([-_.]?)([01]\d)\2([0-3]\d)(?!\d)")
_ENDINGS = re.compile(r"(\.(csv|txt|xls[xmb]?|ods|zip|dat|psv|tsv|parquet|pq|gz))+$", re.IGNORECASE)


def date_in_name(path: Path) -> date | None:
    dates = set()
    for year, separator, month, day in _DATE.findall(path.name):
        try:
            dates.add(date(int(year), int(month), int(day)))
        except ValueError:
            if separator:  # eight digits alone may be a scheme's number
                raise ExtractError(f"{path.name}: the date in its name does not exist. Rename the file.") from None
    if len(dates) > 1:
        raise ExtractError(f"{path.name}: its name holds more than one date. Rename it, or give the extract date.")
    return dates.pop() if dates else None


def name_without_date(path: Path) -> str:
    return _DATE.sub("", _ENDINGS.sub("", path.name)).strip(" _-.")
