"""The evidence on delay: of the deaths before one extract, how many it knew and how many came by the next."""

from collections.abc import Sequence
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from portmort_pipeline.dates import Flags, Ints, day_number, to_dates, to_days
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.columns.identities import numbered_ids
from portmort_pipeline.extracts.layout import Matching
from portmort_pipeline.extracts.validation import EXACT_COPY
from portmort_pipeline.findings import Finding
from portmort_pipeline.study.period import Study

REDATING_DAYS = 62  # the most that a correction, or a slow entry, is taken to move a date
_LEAST_SHARE_OF_IDS_KEPT = 0.5

LONGEST_DELAY_DAYS = 1827  # in the usual course of reporting
OLDEST_DAYS = 14610  # of a death that is counted: a tracing exercise finds some that are decades old
_DAYS = np.r_[1:14, np.geomspace(14, LONGEST_DELAY_DAYS, 40), np.geomspace(LONGEST_DELAY_DAYS, OLDEST_DAYS, 13)]
_EDGES = np.unique(_DAYS.round().astype(np.int64))
_BANDS = len(_EDGES) - 1
_LONGEST_GROUP_DAYS = 365  # later reports are too few to tell groups apart
# The rank of each band's largest pension among the deaths.
_AMOUNT_BANDS = {"smallest half": 0.5, "percentiles 50 to 80": 0.8, "percentiles 80 to 95": 0.95, "largest 5%": 1}
_COLUMNS = ["earlier_extract", "later_extract", "days_from", "days_to", "known", "late"]

_MONTHS_KEPT = 36
_LEAST_SHARE_NOTIFIED = 0.8


def among(ids: pd.Series | pd.Index, others: pd.Series | pd.Index) -> Flags:
    if len(others) > 10 * len(ids):  # it is quicker to hash the few and scan the many
        others = others[among(others, ids)] if len(ids) else others[:0]
    return np.asarray(pc.is_in(pa.array(ids, pa.large_string()), pa.array(others, pa.large_string())), dtype=bool)


def places_in(ids: pd.Series, others: pd.Series) -> Ints:
    """Return the position of each id's first match, or -1."""
    return np.asarray(pc.index_in(pa.array(ids, pa.large_string()), pa.array(others, pa.large_string())).fill_null(-1))


def comparable_by_id(
    earlier: pd.DataFrame, later: pd.DataFrame, rejects: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """Return both, less policies rejected in either, with placeholder ids blanked; or None if ids cannot serve."""
    if "policy_id" not in earlier or "policy_id" not in later:
        return None
    rejected, kept, numbers = rejected_ids(rejects), [], []
    numbered = numbered_ids([earlier["policy_id"], later["policy_id"]], Matching().most_policies)
    for policies, own in zip((earlier, later), numbered, strict=True):
        ids = policies["policy_id"]
        if (own < 0).any():
            policies = policies.assign(policy_id=ids.mask(own < 0))
        if len(rejected) and (is_rejected := among(ids, rejected)).any():
            policies, own = policies[~is_rejected], own[~is_rejected]
        kept.append(policies)
        numbers.append(own[own >= 0])
    followed = np.isin(numbers[0], numbers[1]).sum()
    return (kept[0], kept[1]) if followed >= max(_LEAST_SHARE_OF_IDS_KEPT * len(kept[0]), 1) else None


def rejected_ids(rejects: pd.DataFrame) -> pd.Series:
    return rejects["policy_id"][rejects["reason"] != EXACT_COPY].dropna()


# Count the deaths known to one extract and those added by the next, in bands of days before the first.
#
# The rows for all deaths come first. Those of each size of pension and level of a factor follow, with `by` and `level`.


def count_reports(
    earlier_day: int,
    later_day: int,
    deaths: pd.DataFrame,
    is_late: Flags,
    study: Study | None = None,
    factors: Sequence[str] = (),
) -> pd.DataFrame:
    """Deaths before the study are left out: a late report there may have survived a purge of the deaths beside it."""
    days, counted = to_days(deaths["exit_date"]).copy(), np.ones(len(deaths), dtype=bool)
    if study:
        days[~is_late] = study.dating.spread(days[~is_late], earlier_day)
        days[is_late] = study.dating.spread(days[is_late], later_day, earlier_day)
        counted = days >= day_number(study.complete_from)
    band = np.searchsorted(_EDGES, earlier_day - days, side="right") - 1
    counted &= (band >= 0) & (band < _BANDS)
    deaths, band, is_late = deaths[counted], band[counted], is_late[counted]
    extracts = dict(zip(_COLUMNS, to_dates([earlier_day, later_day]), strict=False))

    def table(cell: Ints, groups: int) -> pd.DataFrame:
        known, late = (np.bincount(cell[rows & (cell >= 0)], minlength=groups * _BANDS) for rows in (~is_late, is_late))
        bands = {"days_from": np.tile(_EDGES[:-1], groups), "days_to": np.tile(_EDGES[1:] - 1, groups)}
        return pd.DataFrame(extracts | bands | {"known": known, "late": late})

    pension = np.bincount(band, deaths["amount"].fillna(0) * is_late, _BANDS) if "amount" in deaths else np.nan
    tables = [table(band, 1).assign(late_pension=pension)]
    for by in [name for name in ("amount", *factors) if name in deaths]:
        codes, levels = pd.factorize(levels_of(deaths, by), sort=True)
        own = table(codes * _BANDS + band, len(levels)).assign(by=by, level=np.repeat(levels, _BANDS))
        tables.append(own[(own["known"] + own["late"] > 0) & (own["days_from"] < _LONGEST_GROUP_DAYS)])
    return pd.concat([each for each in tables if len(each)], ignore_index=True)


def levels_of(deaths: pd.DataFrame, by: str) -> pd.Series:
    """Pensions are banded by their rank among these deaths, which increases do not change."""
    if by != "amount":
        return deaths[by].astype("str")
    rank = deaths["amount"].where(deaths["amount"] > 0).rank(pct=True)
    return pd.cut(rank, [0, *_AMOUNT_BANDS.values()], labels=list(_AMOUNT_BANDS)).astype("str")


def whole_and_groups(counts: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows for all deaths, and those for the groups."""
    counts = counts.reindex(columns=[*_COLUMNS, "late_pension", "by", "level"])
    whole = counts["by"].isna()
    return (
        counts.loc[whole, [*_COLUMNS, "late_pension"]].reset_index(drop=True),
        counts.loc[~whole, [*_COLUMNS, "by", "level"]].reset_index(drop=True),
    )


def between_extracts(
    earlier: pd.DataFrame,
    later: pd.DataFrame,
    earlier_date: date,
    later_date: date,
    by_id: bool,
    study: Study | None = None,
    factors: Sequence[str] = (),
) -> pd.DataFrame:
    """Count the late reports from the policies of two extracts.

    A death that was reversed is left out, and a redated one is no new report. `study` is that of the later extract.
    """
    cutoff, closes = day_number(earlier_date), day_number(later_date)
    if by_id:
        before, after = (policies.dropna(subset="policy_id") for policies in (earlier, later))
        dead = after[after["status"] == "dead"]
        # The old deaths of a block that has just been taken on were not reported late.
        was_due = among(dead["policy_id"], before["policy_id"]) | (to_days(dead["entry_date"]) > cutoff - REDATING_DAYS)
        is_late = ~among(dead["policy_id"], before["policy_id"][before["status"] == "dead"])
        deaths = _once_a_life(dead.assign(is_late=is_late)[was_due], "is_late")
        return count_reports(cutoff, closes, deaths, deaths["is_late"].to_numpy(), study, factors)
    # Counted back from the later extract, as a death dated to its month may turn out to follow the earlier.
    then, now = (
        _by_days_before(to_days(_once_a_life(each[each["status"] == "dead"])["exit_date"]), closes, closes - cutoff)
        for each in (earlier, later)
    )
    rises = _net_of_falls(now - then, closes - cutoff)
    known, late = (closes - np.repeat(np.arange(len(now)), counts) for counts in (now - rises, rises))
    deaths = pd.DataFrame({"exit_date": to_dates(np.r_[known, late])})
    return count_reports(cutoff, closes, deaths, np.arange(len(deaths)) >= len(known), study)


def _from_notification_dates(
    policies: pd.DataFrame, extract_date: date, study: Study | None, factors: Sequence[str]
) -> pd.DataFrame | None:
    """What monthly extracts would have shown. None if too few recent deaths have a possible notification date."""
    if "notification_date" not in policies:
        return None
    dead = policies[policies["status"] == "dead"]
    dated = dead["notification_date"].between(dead["exit_date"], pd.Timestamp(extract_date))
    recent = dead["exit_date"] > pd.Timestamp(extract_date) - pd.DateOffset(months=12)
    if not dated[recent].mean() >= _LEAST_SHARE_NOTIFIED:
        return None
    deaths = _once_a_life(dead[dated], "notification_date")
    notified = np.minimum(to_days(deaths["notification_date"]), day_number(extract_date) - 1)
    cutoffs = to_days([pd.Timestamp(extract_date) - pd.DateOffset(months=n) for n in range(_MONTHS_KEPT, -1, -1)])
    tables = []
    for opens, closes in pairwise(cutoffs):
        # Months before the column was kept would show late reports with no known deaths beside them.
        if dated[dead["exit_date"].between(*to_dates([opens - 180, opens]))].mean() >= _LEAST_SHARE_NOTIFIED:
            by_then = notified < closes
            tables.append(count_reports(opens, closes, deaths[by_then], notified[by_then] >= opens, study, factors))
    return pd.concat(tables, ignore_index=True) if tables else None


def last_three_years(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return the pairs of extracts that ended in the last three years."""
    if not (filled := [each for each in tables if len(each)]):
        return pd.DataFrame()
    table = pd.concat(filled, ignore_index=True)
    return table[table["later_extract"] > table["later_extract"].max() - pd.DateOffset(months=_MONTHS_KEPT)]


def delay_evidence(
    policies: pd.DataFrame,
    extract_date: date,
    between: pd.DataFrame | None,
    study: Study | None = None,
    factors: Sequence[str] = (),
) -> tuple[pd.DataFrame, str, list[Finding]]:
    """Return the late reports to learn from, where they come from, and any warning.

    Notification dates are preferred.
    """
    notified, unused = _from_notification_dates(policies, extract_date, study, factors), []
    if notified is None and "notification_date" in policies:
        words = "Too many deaths lack a possible notification_date, so the column is not used."
        unused.append(Finding("few_notification_dates", words))
    if notified is not None and between is not None and _understates_delay(policies, whole_and_groups(between)[0]):
        words = "Many deaths have a notification_date before an extract that lacked them, so it is not used."
        unused.append(Finding("early_notification_dates", words))
    if notified is not None and not unused:
        return notified, "the notification dates", unused
    if between is None:
        need = "The delay can be learned once there are two extracts, or notification dates."
        raise NotApplicable(" ".join([*map(str, unused), need]))
    return between, f"{between['later_extract'].nunique() + 1} extracts", unused


def _understates_delay(policies: pd.DataFrame, between: pd.DataFrame) -> bool:
    latest = between[between["later_extract"] == between["later_extract"].max()]
    deaths = _once_a_life(policies[policies["status"] == "dead"], "notification_date")
    cutoff = latest["earlier_extract"].iloc[0]
    implied = ((deaths["exit_date"] < cutoff) & (deaths["notification_date"] >= cutoff)).sum()
    return bool(latest["late"].sum() > 1.3 * implied + 5)


def _once_a_life(dead: pd.DataFrame, first_by: str | None = None) -> pd.DataFrame:
    """One person's policies are reported together, and would otherwise pass for several pieces of evidence."""
    person = (
        [name for name in ("date_of_birth", "gender") if name in dead] if "date_of_birth" in dead else ["client_id"]
    )
    if person[0] not in dead:
        return dead
    dead = dead.sort_values(first_by, kind="stable") if first_by else dead
    if "amount" in dead:
        whole = dead.groupby(["exit_date", *person], dropna=False, observed=True)["amount"].transform("sum")
        dead = dead.assign(amount=whole.where(dead[person[0]].notna(), dead["amount"]))
    return dead[~dead.duplicated(["exit_date", *person]) | dead[person[0]].isna()]


def _by_days_before(days: Ints, cutoff: int, further: int = 0) -> Ints:
    before, length = cutoff - days, OLDEST_DAYS + further
    return np.bincount(before[(before > 0) & (before < length)], minlength=length)


def _net_of_falls(change: Ints, first: int) -> Ints:
    """Cancel each fall in a date's count against the nearest rise, from `first` on, as one death redated."""
    rises = change.clip(0)
    for day in np.repeat(np.arange(len(change)), (-change).clip(0)).tolist():
        opens = max(day - REDATING_DAYS, first + 1)
        if len(near := np.flatnonzero(rises[opens : day + REDATING_DAYS]) + opens):
            rises[near[np.abs(near - day).argmin()]] -= 1
    return rises
