"""The steps from the records of a file to lives.

A run is given the file as `received`, its `extract_date`, and the results of the `previous` extract. With none, it may
be given a `rival`, of the same date or later, that the file must agree with unless it has been `accepted`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from typing import Annotated

import pandas as pd

from portmort_pipeline.analysis.graph import step
from portmort_pipeline.dates import day_number
from portmort_pipeline.errors import ExtractError, NotApplicable
from portmort_pipeline.extracts.columns.records import frequent_values
from portmort_pipeline.extracts.history.following import Position
from portmort_pipeline.extracts.history.kinds import FULL, MOVEMENTS, Kind, require_opening_position
from portmort_pipeline.extracts.history.suspensions import endings_between, suspended_lives
from portmort_pipeline.extracts.layout import Matching
from portmort_pipeline.extracts.lives.deduplication import deduplicate
from portmort_pipeline.extracts.lives.spells import Lives, in_force
from portmort_pipeline.extracts.reading import Extract, with_currency
from portmort_pipeline.extracts.validation import Validated, validate_after
from portmort_pipeline.findings import RECENT, Finding, Owner, doubt_on
from portmort_pipeline.models.pension_increases import in_todays_money, increases_between
from portmort_pipeline.models.window import Window
from portmort_pipeline.nowcasting.late_reports import last_three_years
from portmort_pipeline.study.period import Study, find_study
from portmort_pipeline.tables import TABLES

NO_PREVIOUS = NotApplicable("There is no earlier extract of this portfolio to compare with.")


@dataclass(frozen=True)
class Previous:
    """Another extract's results. They are read as tables, since an earlier release may have made them."""

    extract_date: date
    table: Callable[..., pd.DataFrame]  # by its name, and with only the columns given, if any are
    passed_over: date | None = None  # a later extract than this, that has no results

    def position(self) -> Position:
        policies = self.table("policies")
        factors = tuple(name for name in policies.columns if name not in TABLES["policies"].columns)
        return Position(policies, self.extract_date, factors, self.table("digests"), self.table("extract_history"))

    def carried_forward(self, name: str, latest: pd.DataFrame) -> pd.DataFrame:
        """Return a running table, with the latest rows added."""
        table = last_three_years([self.table(name), latest])
        return table.reindex(columns=list(TABLES[name].columns)) if len(table) else table


@dataclass(frozen=True, kw_only=True)
class RawExtract(Extract):
    frequent_values: pd.DataFrame


@step("extracts", shows=lambda extract: {"records": len(extract.records)})
def raw_extract(received: Extract, currency: str | None) -> RawExtract:
    """The file, archived as received and read into portmort's own columns. Names and postcodes go no further."""
    decisions, findings = with_currency(received.decisions, currency)
    if received.extract_date > date.today():
        words, facts = "The extract date, {day:date}, is in the future.", {"day": received.extract_date}
        future = Finding("future_extract", words, words, facts=facts, advice="Check it.", owner=Owner.ACTUARY)
        findings.append(replace(future, doubt=doubt_on(RECENT)))
    extract = replace(received, decisions=decisions, findings=(*received.findings, *findings))
    return RawExtract(**vars(extract), frequent_values=frequent_values(extract.records, extract.factors))


@step(
    "extracts",
    shows=lambda each: {"policies": len(each.policies), "rejects": len(each.rejects), "kind": each.kind},
)
def validated_policies(
    raw_extract: RawExtract, previous: Previous | None, rival: Previous | None, extract_kind: Kind | None
) -> Validated:
    """The usable policies, and each bad record with its line and reason.

    Those that a rolling file or one of movements leaves out are carried from the previous extract's results.
    """
    before, other = (each.position() if each else None for each in (previous, rival))
    validated = validate_after(raw_extract, before, extract_kind, other)
    if validated.kind == MOVEMENTS and previous and previous.passed_over:  # whose movements would be lost for good
        raise ExtractError(
            f"The extract of {validated.extract_date} holds only movements, and that of {previous.passed_over} before "
            "it is blocked or has no results. Correct that one, or withdraw it, and then `portmort run`."
        )
    if validated.kind != MOVEMENTS and extract_kind is None:
        require_opening_position(validated.policies, validated.extract_date, FULL)
    return validated


@step()
def merged_lives(validated_policies: Validated, settings: Matching) -> Lives:
    return deduplicate(validated_policies, **settings.model_dump())


@step()
def increases(validated_policies: Validated | None, previous: Previous | None) -> pd.DataFrame:
    """Return the rise in pensions between each recent pair of extracts."""
    if not (previous and (later := validated_policies)):
        return pd.DataFrame()
    earlier = previous.table("policies", ["policy_id", "client_id", "status", "amount"])
    latest = increases_between(earlier, later.policies, previous.extract_date, later.extract_date)
    return previous.carried_forward("pension_increases", latest)


@step()
def with_suspensions(merged_lives: Lives, validated_policies: Validated | None, previous: Previous | None) -> Lives:
    """Give the lives their suspended pensions, and how those of the recent extracts have ended."""
    if not (later := validated_policies):
        return merged_lives
    endings, today = pd.DataFrame(), later.extract_date
    if previous:
        if len(previous.table("suspended_lives")):
            endings = endings_between(previous.table("policies"), later.policies, previous.extract_date, today)
        endings = previous.carried_forward("suspension_endings", endings)
    if "suspension_date" not in later.policies:
        return replace(merged_lives, suspension_endings=endings)
    life_ids = merged_lives.policy_lives["life_id"]
    life_ids = life_ids.where(life_ids.isin(in_force(merged_lives.spells, day_number(today))["life_id"]))
    suspended = suspended_lives(later.policies, life_ids, today, endings)
    return replace(merged_lives, suspended_lives=suspended, suspension_endings=endings)


@dataclass(frozen=True, kw_only=True)
class StudiedLives(Lives):
    study: Study
    periods: Annotated[pd.DataFrame, "study"]
    pension_increases: pd.DataFrame
    in_force: pd.DataFrame


@step("extracts", shows=lambda each: {"lives": each.spells["life_id"].nunique(), "deaths": each.spells["died"].sum()})
def deduplicated_lives(increases: pd.DataFrame, with_suspensions: Lives, settings: Window) -> StudiedLives:
    """Policies merged into lives, the reconciliation of every row, death and pension, and the period fit for study."""
    study, today = find_study(with_suspensions), with_suspensions.extract_date
    lives, period = in_todays_money(with_suspensions, study, settings, increases), study.describe(settings)
    findings = (period, *lives.findings, *study.faults(settings), *study.shortness(settings))
    counts = {"lives": len(in_force(lives.spells, day_number(today))), "deaths": lives.spells["died"].sum()}
    return StudiedLives(
        **vars(replace(lives, findings=findings)),
        study=study,
        periods=study.table(settings),
        pension_increases=increases,
        in_force=pd.DataFrame([counts]),
    )


@step(shared=True)
def lives(deduplicated_lives: StudiedLives) -> Lives:
    """Return the lives without the audit of their policies, which is large and which no analysis needs."""
    needed = ("spells", "extract_date", "factors", "payments", "escalation", "revaluation")
    return Lives(
        **{name: getattr(deduplicated_lives, name) for name in (*needed, "suspended_lives", "suspension_endings")}
    )


@step(shared=True)
def study(deduplicated_lives: StudiedLives) -> Study:
    return deduplicated_lives.study


@step()
def study_start(study: Study, settings: Window) -> date:
    return study.dates(settings)[0]
