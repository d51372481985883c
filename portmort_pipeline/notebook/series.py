"""The hazard series, and the comparison of two extracts."""

from collections.abc import Sequence

import pandas as pd

from portmort_pipeline.dates import to_days
from portmort_pipeline.delays.comparison import Comparison, compare_validated
from portmort_pipeline.extracts.lives.deduplication import deduplicate
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.extracts.validation import Validated
from portmort_pipeline.monitoring.hazard_series import DEFAULT_BANDWIDTH, all_lives, hazard_series
from portmort_pipeline.study.month_dating import MonthDating, heaped_days
from portmort_pipeline.study.period import find_study


def nelson_aalen(
    lives: Lives, *, bandwidth: float = DEFAULT_BANDWIDTH, by: Sequence[str] | None = None
) -> pd.DataFrame:
    """A row a day, for all lives and for each level of the factors in `by` (default: gender and every factor).

    The hazard is the yearly rate of death over `bandwidth` years centred on the date. It makes no allowance for
    age, so it shows swings over weeks and months and is no basis for reserving.
    """
    series = hazard_series(lives, MonthDating(), bandwidth, by)
    everyone = all_lives(series)
    # The whole study takes longer to find than the series, and is needed only if deaths heap.
    if heaped_days(to_days(everyone["date"]), *everyone[["deaths", "in_force"]].to_numpy(float).T):
        return hazard_series(lives, find_study(lives).dating, bandwidth, by)
    return series


def compare_extracts(earlier: Validated, later: Validated, *, bandwidth: float = DEFAULT_BANDWIDTH) -> Comparison:
    """Find the deaths that had occurred by the earlier extract and were reported only in the later one (type C).

    Type A deaths are those that the earlier extract showed, in its own calendar year. Policies are compared and not
    lives, since a late-reported death can itself put a life in conflict and have it excluded.
    """
    return compare_validated(earlier, later, find_study(deduplicate(later)), bandwidth)
