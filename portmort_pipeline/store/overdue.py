"""Portfolios whose next extract should have come by now."""

import json
from datetime import date
from itertools import pairwise
from statistics import median

from portmort_pipeline.analysis.settings import PortfolioSettings
from portmort_pipeline.store.archive import keys_in_use
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey

_USUAL_GAP_DAYS, _GRACE_DAYS = 31, 14


def last_if_overdue(home: Home, portfolio: str, settings: PortfolioSettings, today: date) -> ExtractKey | None:
    own = [key for key in keys_in_use(home, portfolio) if key.extract_date <= today][-7:]
    gaps = [(later.extract_date - earlier.extract_date).days for earlier, later in pairwise(own)]
    limit, usual = settings.overdue_days, median(gaps or [_USUAL_GAP_DAYS]) + _GRACE_DAYS
    return own[-1] if own and limit != 0 and (today - own[-1].extract_date).days > (limit or usual) else None


def record_overdue(home: Home, portfolio: str, last: ExtractKey | None) -> None:
    """The index shows it until a later extract comes."""
    with home.locked("overdue"):
        others = [each for each in was_overdue(home) if ExtractKey.parse(each).portfolio != portfolio]
        home.write(home.work / "overdue.json", json.dumps([*others, str(last)] if last else others))


def was_overdue(home: Home) -> list[str]:
    path = home.work / "overdue.json"
    return list(json.loads(path.read_text("utf-8"))) if path.exists() else []
