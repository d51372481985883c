"""Add to a file's policies those of the previous extract that it leaves out, and say what may still be lacking."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from portmort_pipeline.dates import DAYS_IN_YEAR, MONTH_DAYS, Flags
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.audit import Stage
from portmort_pipeline.extracts.columns.identities import renumbered
from portmort_pipeline.extracts.columns.records import BLANK_LEVEL
from portmort_pipeline.extracts.history.following import ABSENT, Followed, Position, follow
from portmort_pipeline.extracts.history.kinds import FULL, MOVEMENTS, ROLLING, Kind, recognise, withdrawn
from portmort_pipeline.extracts.history.succession import Succession, after, by_itself
from portmort_pipeline.findings import (
    EVERY_FIGURE,
    FITTED,
    RECENT,
    RESERVES,
    Figure,
    Finding,
    Level,
    Owner,
    doubt_in_mortality,
    doubt_on,
)
from portmort_pipeline.thresholds import TOLERABLE_SHARE

_COUNTS = ["policies", "carried", "missing", "withdrawn", "new_deaths", "late_deaths", "expected_deaths"]
_MISSING = "missing from the file, and observed to the previous extract"
_DESCRIPTIONS = {ROLLING: "leaves out older deaths or leavers", MOVEMENTS: "holds only movements"}

_LONG_INTERVAL = 1.5  # times the usual
_ENOUGH_DEATHS = 0.85  # of the expected, where a lost month in two would leave a half
_DEATHS_TO_SHOW_A_DELAY = 30


@dataclass(frozen=True)
class Rebuilt:
    position: Position
    stages: list[Stage]
    findings: list[Finding]
    succession: Succession


def rebuild(file: Position, rejected: pd.DataFrame, previous: Position | None, given: Kind | None) -> Rebuilt:
    """`rejected` are the file's bad records. With no kind `given`, it is told from what the two extracts share."""
    if previous is None or previous.policies.empty or (file.policies.empty and given != MOVEMENTS):
        return Rebuilt(replace(file, history=_row(file, FULL)), [], [], by_itself(file))
    history = previous.history if len(previous.history) else _row(previous, FULL)
    old = previous.policies
    followed = follow(old, previous.extract_date, file.policies, rejected)
    was = history["kind"].iloc[-1]
    kind = given or recognise(old, previous.extract_date, was, file.policies, file.extract_date, followed)
    corrected = withdrawn(old, followed) if kind == ROLLING else np.zeros(len(old), dtype=bool)
    succession = after(file, rejected, previous, followed, kind == MOVEMENTS)
    if kind != FULL:
        reasons = _reasons_to_carry(followed, corrected, kind)
    elif succession.strangers >= succession.established / 2 and succession.missing > succession.due / 2:
        reasons = {}  # the file is a new start, and may hold the same people under other details
    else:
        reasons = {} if _unlike_people(file, previous) else _vanished(old, followed, was)
    carried = np.any([np.zeros(len(old), dtype=bool), *reasons.values()], axis=0)

    missing = 0 if kind == MOVEMENTS else int(followed.missing.sum())
    counts = _deaths_added(file, previous, followed)
    row = _row(file, kind, carried=carried.sum(), missing=missing, withdrawn=corrected.sum(), **counts)
    history = pd.concat([history, row], ignore_index=True)
    findings = _departures(row.iloc[0], previous.extract_date, followed)
    if kind != FULL:
        words = (
            f"The file {_DESCRIPTIONS[kind]}, so {{policies:,}} policies are carried from the extract of {{day:date}}."
        )
        advice = 'If it is the whole past, set extract_kind = "full".' * (not given)
        facts = {"policies": carried.sum(), "day": previous.extract_date}
        findings.append(Finding("carried_policies", words, facts=facts, advice=advice, level=Level.ROUTINE))
    elif not carried.any():
        findings += [_new_start(was)] if was != FULL and followed.absent.mean() > 0.5 and not given else []
        return Rebuilt(replace(file, history=history), [], findings, succession)
    findings += _unlike_columns(file, previous) if len(file.policies) else []
    goes_on = followed.in_force & ~followed.rejected & (kind == MOVEMENTS)
    exit_date = old["exit_date"].mask(goes_on, pd.Timestamp(file.extract_date))
    added = old.assign(exit_date=exit_date).drop(columns="row")[carried]
    added, digests = renumbered(added, previous.digests, file.digests)
    factors = tuple(dict.fromkeys([*file.factors, *previous.factors]))
    policies = pd.concat([file.policies.astype({"row": "Int64"}), added], ignore_index=True)
    policies = policies.fillna(dict.fromkeys(factors, BLANK_LEVEL))
    dead, amounts = (old["status"] == "dead").to_numpy(), old.get("amount", pd.Series(0.0, old.index))
    stages = [Stage.carried(why, own.sum(), dead[own].sum(), amounts[own].sum()) for why, own in reasons.items()]
    whole = Position(policies, file.extract_date, factors, digests, history)
    return Rebuilt(whole, stages, [*findings, *doubts(history, policies)], succession)


def _vanished(old: pd.DataFrame, followed: Followed, previous_kind: str) -> dict[str, Flags]:
    """Return what a full file has lost. A block's deaths are kept with its exposure, or mortality would be too low."""
    ended = ~followed.in_force & (old["status"] != "alive").to_numpy()
    gone = followed.absent & ~followed.in_force & ~followed.rejected & ~followed.renewed
    before = gone & old["row"].isna().to_numpy() & (~ended | (previous_kind == FULL))
    # Deaths that go in a far greater share than the living were deleted, as mistakes or as old.
    as_a_block = (gone & ~before).sum() * followed.in_force.sum() <= 3 * followed.missing.sum() * ended.sum()
    return {
        _MISSING: followed.missing,
        "ended, and missing from the file with them": gone & ended & ~before & as_a_block,
        "missing from an earlier file too": before,
    }


def _reasons_to_carry(followed: Followed, corrected: Flags, kind: Kind) -> dict[str, Flags]:
    in_force = followed.absent & followed.in_force
    reasons = {"ended before the previous extract": followed.absent & ~followed.in_force & ~corrected}
    if kind == MOVEMENTS:
        reasons["in force, with no movement"] = in_force & ~followed.rejected
    else:
        reasons["replaced by a later record, and observed to the previous extract"] = (
            in_force & followed.renewed & ~followed.rejected
        )
        reasons[_MISSING] = followed.missing
    return reasons | {"rejected in the file, and observed to the previous extract": in_force & followed.rejected}


def _row(position: Position, kind: Kind, **counts: float) -> pd.DataFrame:
    row = dict.fromkeys(_COUNTS, 0) | {"policies": len(position.policies), "expected_deaths": 0.0} | counts
    return pd.DataFrame([{"extract": pd.Timestamp(position.extract_date).as_unit("s"), "kind": kind} | row])


def _deaths_added(file: Position, previous: Position, followed: Followed) -> dict[str, float]:
    """Those expected are at the rate of the year before last month. They show a file that has gone astray."""
    then, old = pd.Timestamp(previous.extract_date), previous.policies
    was_dead = (old["status"] == "dead").to_numpy()
    new = (file.policies["status"] == "dead") & ((followed.source == ABSENT) | ~was_dead[followed.source])
    year = old["exit_date"][was_dead].between(then - pd.DateOffset(months=13), then - pd.DateOffset(months=1), "left")
    return {
        "new_deaths": new.sum(),
        "late_deaths": (new & (file.policies["exit_date"] < then)).sum(),
        "expected_deaths": year.sum() * (file.extract_date - previous.extract_date).days / DAYS_IN_YEAR,
    }


def _departures(row: pd.Series, previous_date: date, followed: Followed) -> list[Finding]:
    """They mark nothing here, as the checks `vanished_members` and `extract_continuity` weigh them."""
    facts = {**row[["missing", "withdrawn"]], "in_force": followed.in_force.sum(), "day": previous_date}
    fate = "observed to that date" if row["carried"] else "left out"
    missing = Finding(
        "missing_policies",
        "{missing:,} of the {in_force:,} policies in force on {day:date} are missing from the file.",
        facts=facts,
        advice=f"They are {fate}, and not taken as dead. Ask what became of them.",
        owner=Owner.ADMINISTRATOR,
    )
    withdrawn = Finding(
        "withdrawn_deaths",
        "{withdrawn:,} recent deaths in the extract of {day:date} are missing from the file.",
        facts=facts,
        advice="They are taken as mistakes that it corrects, and are not carried.",
    )
    return [missing] * bool(row["missing"]) + [withdrawn] * bool(row["withdrawn"])


def _new_start(earlier_kind: str) -> Finding:
    return Finding(
        "history_not_carried",
        "Earlier files were {kind}, but this one does not follow on, so their history is not carried.",
        "This file does not follow on from the earlier ones, so their history is not used.",
        facts={"kind": earlier_kind},
        advice='If it does, set extract_kind = "{kind}".',
        owner=Owner.ACTUARY,
        doubt=doubt_on(EVERY_FIGURE),
    )


def _unlike_people(file: Position, previous: Position) -> list[str]:
    return [name for name in ("date_of_birth", "gender") if (name in file.policies) != (name in previous.policies)]


def _unlike_columns(file: Position, previous: Position) -> list[Finding]:
    differ = file.policies.columns.symmetric_difference(previous.policies.columns)
    if needed := _unlike_people(file, previous):
        raise ExtractError(
            f"The extract of {file.extract_date} builds on that of {previous.extract_date}, but only one of them has "
            f"{' and '.join(needed)}. Give both the same columns, and then `portmort run`; or to carry nothing, set "
            'extract_kind = "full".'
        )
    if not (names := [name for name in differ if name in ("amount", *file.factors, *previous.factors)]):
        return []
    finding = Finding(
        "unlike_columns",
        "Only one of this extract and the previous one has {columns}, so some policies are blank there.",
        "This file and the previous one hold different details, so some records are incomplete.",
        facts={"columns": ", ".join(names)},
        advice="If the settings have changed, `portmort run` with no file mends this.",
        owner=Owner.ACTUARY,
        doubt=doubt_on(FITTED),
    )
    return [finding]


def doubts(history: pd.DataFrame, policies: pd.DataFrame) -> list[Finding]:
    """Return what the history may lack. `history` ends with this extract, and `policies` include those carried."""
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
