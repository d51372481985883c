"""Suspended pensions: when each began, how earlier ones ended, and so the probability that each member is dead."""

from datetime import date

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from portmort_pipeline import priors
from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, day_number, to_dates, to_days
from portmort_pipeline.extracts.history.following import ABSENT, Position, follow, policies_in_force
from portmort_pipeline.extracts.layout import IS_SUSPENDED

_EDGES = np.array([0, 91, 365, 730, 1827])  # days suspended. The living come forward sooner than deaths are proved
_UNDATED_DAYS = 183  # for which a pension has been suspended, if a first extract does not say
_SHIFTS = np.linspace(-8, 8, 161)  # of the log odds


def with_suspension_dates(policies: pd.DataFrame, extract_date: date, previous: Position | None) -> pd.DataFrame:
    """Leave a `suspension_date` on the policies that are now suspended, and on no others.

    One that the file does not date keeps its date in the previous extract, or else began half-way between the two.
    """
    if IS_SUSPENDED not in policies:
        return policies
    today, given = pd.Timestamp(extract_date), policies["suspension_date"]
    is_suspended = policies[IS_SUSPENDED].eq(True) & policies_in_force(policies, extract_date) & ~(given > today)
    days = (extract_date - previous.extract_date).days // 2 if previous else _UNDATED_DAYS
    assumed = pd.Series(today - pd.Timedelta(days=days), policies.index)
    if previous and "suspension_date" in previous.policies and (is_suspended & given.isna()).any():
        source = follow(previous.policies, previous.extract_date, policies, policies[:0]).source
        assumed = previous.policies["suspension_date"].reindex(source).set_axis(policies.index).fillna(assumed)
    dates = given.fillna(assumed).clip(lower=policies["entry_date"]).where(is_suspended)
    return policies.drop(columns=IS_SUSPENDED).assign(suspension_date=dates.dt.as_unit("s"))


def endings_between(earlier: pd.DataFrame, later: pd.DataFrame, earlier_date: date, later_date: date) -> pd.DataFrame:
    """Return what became of the earlier extract's suspended members, by how long they had been suspended."""
    rows = earlier.reindex(columns=["date_of_birth", "gender", "client_id", "suspension_date"])
    is_person = rows[["date_of_birth", "client_id"]].notna().any(axis=1)
    followed = (rows["suspension_date"].notna() & ~(rows.duplicated() & is_person)).to_numpy()
    successor = follow(earlier, earlier_date, later, later[:0]).successor
    followed = followed & (successor != ABSENT)
    began, now = to_days(rows["suspension_date"][followed]), later.iloc[successor[followed]]
    dead = (now["status"] == "dead").to_numpy()
    goes_on = now.reindex(columns=["suspension_date"])["suspension_date"].notna().to_numpy()
    opens, closes = day_number(earlier_date), day_number(later_date)
    entered, left = opens - began, np.where(goes_on, closes, (opens + closes) // 2) - began
    band = np.searchsorted(_EDGES[1:-1], left, side="right")

    def by_band(values: Floats) -> Floats:
        return np.bincount(band, values, len(_EDGES) - 1)

    within = np.diff(np.clip(np.r_[_EDGES[:-1], np.inf], entered[:, None], left[:, None])).sum(axis=0)
    return pd.DataFrame(
        dict(zip(["earlier_extract", "later_extract"], to_dates([opens, closes]), strict=True))
        | {"days_from": _EDGES[:-1], "exposure": within / DAYS_IN_YEAR}
        | {"dead": by_band(dead), "reinstated": by_band(~goes_on & (now["status"] == "alive").to_numpy())}
        | {
            "days_waited": by_band(dead * left),
            "days_paid": by_band(dead * (began - to_days(now["exit_date"])).clip(0)),
        }
    )


def probabilities_dead(days_suspended: Floats, ages: Floats, endings: pd.DataFrame) -> Floats:
    """Return the probability that each suspension will not end in reinstatement, by competing risks.

    The odds then rise with age, about the same mean.
    """
    counts = endings.reindex(columns=["days_from", "exposure", "dead", "reinstated"]).groupby("days_from").sum()
    exposure, dead, reinstated = counts.reindex(_EDGES[:-1], fill_value=0).to_numpy(float).T
    ended = dead + reinstated + priors.SUSPENSION_ENDINGS
    shares = (dead + priors.SUSPENDED_DEAD * priors.SUSPENSION_ENDINGS) / ended
    daily_rates = ended / (exposure + priors.SUSPENSION_ENDINGS * priors.SUSPENSION_YEARS) / DAYS_IN_YEAR
    to_come = np.diff(np.maximum(_EDGES, days_suspended[:, None]))
    unended = np.exp(-np.cumsum(np.pad(to_come * daily_rates, ((0, 0), (1, 0))), axis=1))
    by_duration = -np.diff(unended) @ shares + unended[:, -1] * priors.SUSPENDED_DEAD

    by_age = priors.SUSPENDED_AGE_SLOPE * ages
    log_odds = logit(by_duration) + by_age - by_age.mean()
    totals = [expit(log_odds + shift).sum() for shift in _SHIFTS]
    return expit(log_odds + np.interp(by_duration.sum(), totals, _SHIFTS))


def suspended_lives(
    policies: pd.DataFrame, life_ids: pd.Series, extract_date: date, endings: pd.DataFrame
) -> pd.DataFrame:
    """Return a row for each life with a suspended pension. `life_ids` has those of the policies of lives in force."""
    rows = policies.reindex(columns=["suspension_date", "date_of_birth"]).assign(life_id=life_ids)
    if (rows := rows.dropna(subset=["suspension_date", "life_id"])).empty:
        return pd.DataFrame()
    rows = rows.sort_values(["life_id", "suspension_date"]).drop_duplicates("life_id", ignore_index=True)
    today = day_number(extract_date)
    ages = (
        (today - to_days(rows["date_of_birth"])) / DAYS_IN_YEAR if "date_of_birth" in policies else np.zeros(len(rows))
    )
    probabilities = probabilities_dead(today - to_days(rows["suspension_date"]), ages, endings)
    return rows[["life_id", "suspension_date"]].astype({"life_id": np.int64}).assign(probability_dead=probabilities)
