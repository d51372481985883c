"""Decide which policies belong to one life, and set aside the lives whose policies disagree about a death."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from portmort_pipeline.dates import Flags, Ints
from portmort_pipeline.extracts.audit import EXCLUDED, Stage
from portmort_pipeline.extracts.columns.identities import PLACEHOLDER, placeholder_ids
from portmort_pipeline.extracts.layout import IDS, Matching
from portmort_pipeline.findings import Finding

NAME_KEY = ("date_of_birth", "gender", "postcode", "initial", "surname")
POLICY_LEVEL = Finding(
    "policy_level",
    "With no key that identifies a person, the analysis stays at policy level.",
    advice="If people hold several policies, standard errors and intervals are understated.",
)
_MOST_BIRTH_DATES_ON_AN_ID = 4  # a member, spouses and a slip; more are strangers

DAYS_BETWEEN_DATES_OF_ONE_DEATH = 31
DAYS_TO_PROCESS_A_DEATH = 365  # the nowcast's longest horizon, so that no death that it counts is excluded


@dataclass(frozen=True)
class Matches:
    life: Ints  # a label for each policy
    first_key: Ints  # the first row of `merges` that links the policy to another; past the last, if none does
    merges: pd.DataFrame
    findings: list[Finding]


def match_lives(policies: pd.DataFrame, matching: Matching) -> Matches:
    """Policies are one life if any key links them, directly or through others. Blanks and placeholders never match."""
    keys, findings = _usable_keys(policies, matching)
    weight = _counts_as_a_policy(policies, matching.most_policies)
    parts = {
        part: _part_codes(policies, part, matching.most_policies, weight)
        for part in {part for key in keys for part in key}
    }
    count = len(policies)
    life, first_key, rows = np.arange(count), np.full(count, len(keys)), []
    for number, key in enumerate(keys):
        group = _groups([parts[part][0] for part in key])
        held = np.bincount(group + 1, weight)[group + 1] * (group >= 0)
        if matching.match_keys is None and "surname" in key:
            group = _without_twins(group, policies, parts)
        size = np.bincount(group + 1)[group + 1] * (group >= 0)
        ignored = (held > matching.most_policies) | np.any([parts[part][1] for part in key], axis=0)
        linked = np.flatnonzero((size > 1) & ~ignored)
        first_key[linked] = np.minimum(first_key[linked], number)
        before, life = life.max(initial=-1), _joined(life, linked, group[linked])
        alone = len(linked) - np.count_nonzero(np.bincount(group[linked]))
        rows.append((" + ".join(key), before - life.max(initial=-1), alone, int(ignored.sum())))
        if ignored.any():
            finding = Finding(
                "placeholder_keys",
                "{policies:,} policies were not matched on {key}, as their value of it is a placeholder or is shared "
                "by too many.",
                facts={"policies": ignored.sum(), "key": rows[-1][0]},
                advice="If one person can hold so many, raise most_policies.",
            )
            findings.append(finding)
    merges = pd.DataFrame(rows, columns=["key", "merges", "merges_alone", "placeholders"])
    return Matches(life, first_key, merges, findings)


def _counts_as_a_policy(policies: pd.DataFrame, most_policies: int) -> Flags:
    """Mark the first row of each policy, so that tranches do not make a person's id look like a placeholder."""
    if "policy_id" not in policies or not (repeats := policies["policy_id"].dropna().duplicated()).any():
        return np.ones(len(policies), dtype=bool)
    return ~repeats.reindex(policies.index, fill_value=False).to_numpy() | placeholder_ids(
        policies["policy_id"], most_policies
    )


def _column(part: str) -> str:
    return part if part in ("policy_id", "client_id", "date_of_birth", "gender") else f"{part}_code"


def _usable_keys(policies: pd.DataFrame, matching: Matching) -> tuple[list[Sequence[str]], list[Finding]]:
    confirming = [name for name in ("date_of_birth", "gender") if name in policies]
    default = [
        *((name, *confirming) for name in IDS),
        tuple(part for part in NAME_KEY if part != "gender" or part in policies),
    ]
    wanted = default if matching.match_keys is None else matching.match_keys
    keys: list[Sequence[str]] = [key for key in wanted if all(_column(part) in policies for part in key)]
    words = "The key {key} was not used, as the extract lacks a column for it."
    findings = [
        Finding("unused_key", words, facts={"key": " + ".join(key)})
        for key in wanted
        if key not in keys and (matching.match_keys is not None or ("surname" in key and "surname_code" in policies))
    ]
    if all("policy_id" in key for key in keys):
        findings.append(POLICY_LEVEL)
    return keys, findings


def _part_codes(policies: pd.DataFrame, part: str, most_policies: int, weight: Flags) -> tuple[Ints, Flags]:
    """Return a number for each value, -1 for a blank; and where the value is a placeholder."""
    column = policies[_column(part)]
    codes = pd.factorize(column)[0]
    if part not in IDS:
        return codes, np.zeros(len(codes), dtype=bool)
    crowded = np.bincount(codes + 1, weight)[codes + 1] > most_policies
    if "date_of_birth" in policies:
        shared = np.flatnonzero(np.bincount(codes + 1)[codes + 1] > _MOST_BIRTH_DATES_ON_AN_ID)
        births = policies["date_of_birth"].iloc[shared].groupby(codes[shared]).transform("nunique")
        crowded[shared] |= births.to_numpy() > _MOST_BIRTH_DATES_ON_AN_ID
    if part != "national_id":
        crowded |= column.str.fullmatch(PLACEHOLDER, na=False).to_numpy(bool)
    return codes, crowded & (codes >= 0)


def _groups(parts: list[Ints]) -> Ints:
    group = parts[0]
    for codes in parts[1:]:
        group = pd.factorize(group * (codes.max(initial=0) + 2) + codes)[0]
    return np.where(np.min(parts, axis=0) < 0, -1, group)


def _without_twins(group: Ints, policies: pd.DataFrame, parts: Mapping[str, tuple[Ints, Flags]]) -> Ints:
    """Divide the policies that match by name where their national ids differ, or their client ids and forenames do.

    A client id alone is not enough, as one person is often given two.
    """
    shared = np.flatnonzero((np.bincount(group + 1)[group + 1] > 1) & (group >= 0))
    ids = {name: np.where(parts[name][1], -1, parts[name][0]) for name in IDS[1:] if name in parts}
    ids["forename"] = (
        policies["forename_code"].mask(policies["forename_code"] == policies["initial_code"]).fillna(-1).to_numpy(int)
    )
    known = pd.DataFrame({name: codes[shared] for name, codes in ids.items()}).reindex(columns=[*IDS[1:], "forename"])
    known = known.where(known >= 0)
    differ = known.groupby(group[shared]).transform("nunique") > 1
    dividing = known.where(differ.assign(forename=differ["forename"] & differ["client_id"]))
    twin = np.zeros(len(group), dtype=np.int64)
    twin[shared] = _groups([dividing[name].fillna(-1).to_numpy(np.int64) + 1 for name in ("national_id", "forename")])
    return _groups([group, twin])


def _joined(life: Ints, rows: Ints, group: Ints) -> Ints:
    if not len(rows):
        return life
    member = np.empty(group.max() + 1, dtype=np.int64)
    member[group] = life[rows]
    links = coo_array((np.ones(len(rows), dtype=bool), (life[rows], member[group])), shape=(life.max() + 1,) * 2)
    return connected_components(links, directed=False)[1].astype(np.int64)[life]


def without_conflicts(
    cover: pd.DataFrame, policies: pd.DataFrame, extract_day: int
) -> tuple[pd.DataFrame, list[Stage], list[Finding]]:
    """Set aside the lives in conflict, add `death`, each life's earliest date of death, and stop every policy there."""
    deaths = cover["exit"].where(cover["dead"]).groupby(cover["life"])
    first, last = deaths.transform("min"), deaths.transform("max")
    still_paid = first.notna() & ~cover["dead"] & (cover["exit"] == extract_day)
    # A recent death may not have reached every policy yet. It cannot explain one that commenced afterwards.
    unexplained = still_paid & ((first < extract_day - DAYS_TO_PROCESS_A_DEATH) | (cover["entry"] > first))
    unexplained |= _may_be_strangers(policies, cover["life"], still_paid)
    dead_and_alive = unexplained.groupby(cover["life"]).transform("any")
    dates_disagree = (last - first > DAYS_BETWEEN_DATES_OF_ONE_DEATH) & ~dead_and_alive
    conflicts = {
        "dead on one policy and in force on another": dead_and_alive,
        f"dates of death more than {DAYS_BETWEEN_DATES_OF_ONE_DEATH} days apart": dates_disagree,
    }
    removed = [
        Stage.lost(EXCLUDED, why, rows.sum(), cover["dead"][rows].sum(), cover["amount"][rows].sum())
        for why, rows in conflicts.items()
    ]
    agreed, findings = ~dead_and_alive & ~dates_disagree, []
    if len(waiting := cover[still_paid & agreed]):
        facts = {"lives": waiting["life"].nunique(), "pension": waiting["amount"].sum()}
        words = "{lives:,} lives have a death in the last year on one policy, and other policies still in force"
        words += ", with pensions of {pension:money} a year." if facts["pension"] else "."
        advice = "These are taken as deaths being processed: they count, and are not valued."
        findings.append(Finding("deaths_being_processed", words, facts=facts, advice=advice))
    clipped = {name: np.fmin(cover[name], first).astype(np.int64) for name in ("entry", "exit")}
    return cover.assign(death=first, **clipped)[agreed], removed, findings


def _may_be_strangers(policies: pd.DataFrame, life: pd.Series, among: pd.Series) -> pd.Series:
    """Mark the policies joined by name although their ids differ. One holder's death then says nothing of the other."""
    ids = policies.reindex(columns=["national_id_code", "client_id"])[life.isin(life[among])].groupby(life)
    distinct = ids.nunique()
    one_national_id = (distinct["national_id_code"] == 1) & (ids["national_id_code"].count() == ids.size())
    return life.isin(distinct.index[(distinct > 1).any(axis=1) & ~one_national_id])
