"""What a rebuilt history may lack. Each warning lasts for as long as the gap that it is about."""

import numpy as np
import pandas as pd

from portmort_pipeline.dates import MONTH_DAYS
from portmort_pipeline.extracts.history.kinds import MOVEMENTS
from portmort_pipeline.findings import (
    EVERY_FIGURE,
    FITTED,
    RECENT,
    RESERVES,
    Figure,
    Finding,
    Owner,
    doubt_in_mortality,
    doubt_on,
)
from portmort_pipeline.thresholds import TOLERABLE_SHARE

_LONG_INTERVAL = 1.5  # times the usual
_ENOUGH_DEATHS = 0.85  # of the expected, where a lost month in two would leave a half
_DEATHS_TO_SHOW_A_DELAY = 30


def doubts(history: pd.DataFrame, policies: pd.DataFrame) -> list[Finding]:
    """`history` ends with this extract, and `policies` include those carried."""
    kind = history["kind"].iloc[-1]
    run = history[(history["kind"] == kind)[::-1].cummin()[::-1]]
    found = _lost_policies(history, policies)
    return found + _gaps_in_movements(history, run) if kind == MOVEMENTS else found


def _lost_policies(history: pd.DataFrame, policies: pd.DataFrame) -> list[Finding]:
    stopped = policies["row"].isna() & (policies["status"] == "alive")
    lost = int((stopped & (policies["exit_date"] < history["extract"].iloc[-1])).sum())
    deaths, in_force = (policies["status"] == "dead").sum(), (policies["status"] == "alive").sum()
    if lost <= max(2, TOLERABLE_SHARE * deaths):
        return []
    if_dead = doubt_in_mortality(lost / (lost + deaths), FITTED | RECENT)
    finding = Finding(
        "lost_policies",
        "{policies:,} policies have left the files so far with no usable death or cessation.",
        "{policies:,} pensions have dropped out of the records, with no death or exit to explain it.",
        facts={"policies": lost},
        advice="If they died, mortality is understated; if not, the reserve is.",
        owner=Owner.ADMINISTRATOR,
        doubt=if_dead | doubt_on(RESERVES, max(if_dead[Figure.RESERVE], lost / in_force)),
    )
    return [finding]


def _gaps_in_movements(history: pd.DataFrame, run: pd.DataFrame) -> list[Finding]:
    days, found = history["extract"].diff().dt.days, []
    usual = days[run.index].min() if len(run) > 1 else MONTH_DAYS
    long = days[run.index] > _LONG_INTERVAL * max(usual, MONTH_DAYS)
    # An opening position may have no deaths to expect from, and the other files then say what is usual.
    daily = run["new_deaths"][~long].sum() / max(days[run.index][~long].sum(), 1)
    expected = np.maximum(run["expected_deaths"], daily * days[run.index])
    long &= (run["new_deaths"] < _ENOUGH_DEATHS * expected) | (expected == 0)
    for place in run.index[long]:
        opens, closes = history["extract"][[place - 1, place]]
        finding = Finding(
            "missing_movements",
            "A file of movements seems to be missing between {opens:date} and {closes:date}.",
            "A file of changes seems to be missing between {opens:date} and {closes:date}.",
            facts={"opens": opens, "closes": closes},
            advice="Its deaths still count as in force. Run it, or a full extract.",
            owner=Owner.ADMINISTRATOR,
            doubt=doubt_on(EVERY_FIGURE),
        )
        found.append(finding)
    if run["new_deaths"].sum() >= _DEATHS_TO_SHOW_A_DELAY and not run["late_deaths"].sum():
        finding = Finding(
            "no_late_movements",
            "No file of movements has held a death from before its own period.",
            "The files of changes seem to leave out deaths that were reported late.",
            advice="If they are chosen by date of death, late reports are never sent. Ask for all that were recorded.",
            owner=Owner.ADMINISTRATOR,
            doubt=doubt_on(EVERY_FIGURE),
        )
        found.append(finding)
    return found
