"""Lives whose policies disagree about a death."""

import numpy as np
import pandas as pd

from portmort_pipeline.extracts.reconciliation import EXCLUDED, Stage
from portmort_pipeline.findings import Finding

DAYS_BETWEEN_DATES_OF_ONE_DEATH = 31
DAYS_TO_PROCESS_A_DEATH = 365  # the nowcast's longest horizon, so that no death that it counts is excluded


def without_conflicts(
    cover: pd.DataFrame, policies: pd.DataFrame, extract_day: int
) -> tuple[pd.DataFrame, list[Stage], list[Finding]]:
    """Also adds `death`, the life's earliest date of death, and stops every policy there."""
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
    """Policies joined by name although their ids differ. One holder's death then says nothing of the other."""
    ids = policies.reindex(columns=["national_id_code", "client_id"])[life.isin(life[among])].groupby(life)
    distinct = ids.nunique()
    one_national_id = (distinct["national_id_code"] == 1) & (ids["national_id_code"].count() == ids.size())
    return life.isin(distinct.index[(distinct > 1).any(axis=1) & ~one_national_id])
