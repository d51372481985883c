"""The steps that set the experience against the valuation basis, and that list the members to trace."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from portmort_pipeline.analysis.extract_steps import Previous, StudiedLives
from portmort_pipeline.analysis.graph import step
from portmort_pipeline.analysis.monitoring_steps import Normal
from portmort_pipeline.basis.bases import ValuationBasis
from portmort_pipeline.basis.headline import Headline
from portmort_pipeline.basis.members import AMOUNTS, LIVES, Members
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.unreported import Unreported, with_probabilities_dead
from portmort_pipeline.basis.valuations import headline_row
from portmort_pipeline.dates import date_of, day_number, decimal_years, is_within
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.extracts.validation import Validated
from portmort_pipeline.findings import Finding, Level, Owner, Result
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.monitoring.book import monthly_table
from portmort_pipeline.monitoring.drift import OwnLevel, Watch, drift_tables
from portmort_pipeline.monitoring.experience import (
    NO_EXPERIENCE,
    YEAR_TO_DATE,
    experience_table,
    profit_table,
    with_first_issue,
)
from portmort_pipeline.monitoring.ledger import RESERVE, Ledger, daily_sums
from portmort_pipeline.monitoring.locked_basis import LockedBasis, locked_basis, members_of, reserve_on
from portmort_pipeline.monitoring.movement import Valued, reserve_movement
from portmort_pipeline.monitoring.settings import MonitoringSettings
from portmort_pipeline.monitoring.tracing import members_to_trace, tracing_list, tracing_totals
from portmort_pipeline.nowcasting.delay import Delay
from portmort_pipeline.nowcasting.methods import NowcastTables
from portmort_pipeline.study.period import Study
from portmort_pipeline.thresholds import TOLERABLE_SHARE

_BEFORE_THE_BASIS = timedelta(days=1826)  # from which the portfolio's own level is taken
_FOLLOWED = ["policy_id", "client_id", "date_of_birth", "gender", "entry_date", "exit_date", "status", "amount"]


@step()
def headline(scaled_table: Headline, lives: Lives, settings: BasisSettings) -> ValuationBasis:
    if (row := headline_row(scaled_table.valuations)) is None:
        raise NotApplicable("No reserve can be relied on.")
    return ValuationBasis.stored(row["basis"], settings, scaled_table.basis_effects, day_number(lives.extract_date))


@step()
def locked(lives: Lives, study_start: date, previous: Previous | None, settings: MonitoringSettings) -> LockedBasis:
    is_carried = previous and not settings.valuation_basis
    earlier = previous.table("valuation_basis")["level_date"].dropna() if previous and is_carried else pd.Series()
    level_date = next((each.date() for each in earlier), lives.extract_date)
    return locked_basis(lives, study_start, day_number(level_date), settings)


@dataclass(frozen=True)
class Reserve:
    """On the valuation basis or, with none, on the headline basis."""

    basis: ValuationBasis
    members: Members
    in_force: float
    unreported: float


@step()
def members(
    lives: Lives, headline: ValuationBasis, delay_estimate: Delay | None, obnr_adjusted_hazards: NowcastTables | None
) -> tuple[Members, Unreported]:
    """Return those in force at the extract, each with the probability of being dead; and the total of the dead."""
    if (in_force := members_of(lives)).stand_ins:
        raise NotApplicable("No life is in force at the extract date.")
    if not (delay_estimate and obnr_adjusted_hazards):
        return in_force, Unreported()
    dead = Unreported.of(obnr_adjusted_hazards.unreported, in_force, delay_estimate)
    return with_probabilities_dead(in_force, headline, delay_estimate, dead.deaths), dead


@step()
def closing_reserve(
    locked: LockedBasis | None, headline: ValuationBasis, members: tuple[Members, Unreported]
) -> Reserve:
    basis = locked.basis if locked else headline
    return Reserve(basis, members[0], *reserve_on(basis, *members))


@step()
def ledger(
    locked: LockedBasis,
    sample: Sample,
    study: Study,
    delay_estimate: Delay,
    normal_deaths: Normal,
    obnr_adjusted_hazards: NowcastTables,
    closing_reserve: Reserve,
    settings: BasisSettings,
) -> Ledger:
    """It is for all ages up to the extract. Unless `start` is set, it goes back to well before a stated basis."""
    window = sample.window.for_nowcast()
    if locked.is_stated and not settings.start:
        earliest = max(locked.since - _BEFORE_THE_BASIS, study.complete_from)
        window = window.model_copy(update={"start": min(earliest, study.dates(settings)[0])})
    sample = sample if window == sample.window else replace(sample, window=window)
    by_date, (unreported,) = obnr_adjusted_hazards.by_date, obnr_adjusted_hazards.unreported.to_dict("records")
    in_money = closing_reserve.members.amounts is not None and not sample.why_no_amounts and unreported["pension"] >= 0
    share, normal = delay_estimate.share_of_all_deaths, normal_deaths.deaths
    days, sums = daily_sums(sample, locked.basis, share, in_money)
    population = normal.baseline.population
    shocks = [*((each.opens, each.closes) for each in normal.shocks), *settings.shock_periods(population)]
    deaths = max(unreported["deaths"], 1e-9)
    means = {LIVES: 1, AMOUNTS: unreported["pension"] / deaths, RESERVE: closing_reserve.unreported / deaths}
    return Ledger(
        days,
        sums,
        *share.by_day(len(days)),
        normal.pattern.seasonal_multiplier(decimal_years(days)),
        population.multiplier(days) if population else np.ones(len(days)),
        ~is_within(days, shocks),
        by_date,
        means,
        settings.seed,
    )


@step()
def movement(
    previous: Previous,
    validated_policies: Validated,
    deduplicated_lives: StudiedLives,
    closing_reserve: Reserve,
    obnr_adjusted_hazards: NowcastTables | None,
    ledger: Ledger | None,
) -> pd.DataFrame:
    if (issued := previous.table("valuation_basis")).empty:
        return pd.DataFrame()
    row, lives, now = issued.iloc[0], deduplicated_lives, closing_reserve
    then = day_number(row["date"].date())
    earlier = Lives(previous.table("lives"), previous.extract_date, escalation=previous.table("escalation"))
    if then >= now.members.day or row["in_money"] != (now.members.amounts is not None):
        return pd.DataFrame()
    opening = Valued(
        earlier,
        previous.table("policies", _FOLLOWED),
        previous.table("policy_lives", ["life_id"])["life_id"],
        then,
        row["in_force_reserve"],
        row["unreported_reserve"],
        previous.table("rejects")["policy_id"].dropna(),
    )
    policies, life_ids = validated_policies.policies, lives.policy_lives["life_id"]
    closing = Valued(lives, policies, life_ids, now.members.day, now.in_force, now.unreported)
    share_since, extract_day = 0.0, day_number(lives.extract_date)
    if nowcast := obnr_adjusted_hazards:
        share_since = min(
            nowcast.by_date.between(then, extract_day)[0] / max(nowcast.unreported["deaths"].item(), 1e-9), 1
        )
    has_release = ledger and RESERVE in ledger.sums and ledger.days[0] <= then
    release = ledger.totals(RESERVE, then, extract_day) if ledger and has_release else None
    return reserve_movement(opening, closing, now.basis, share_since, release)


@dataclass(frozen=True, kw_only=True)
class BasisExperience(Result):
    experience: pd.DataFrame = field(default_factory=pd.DataFrame)
    mortality_profit: pd.DataFrame = field(default_factory=pd.DataFrame)
    monthly_experience: pd.DataFrame = field(default_factory=pd.DataFrame)
    drift: pd.DataFrame = field(default_factory=pd.DataFrame)
    drift_power: pd.DataFrame = field(default_factory=pd.DataFrame)
    valuation_basis: pd.DataFrame
    reserve_movement: pd.DataFrame

    def year_to_date(self) -> dict[str, float]:
        figures = (self.experience, "ratio"), (self.mortality_profit, "profit")
        return {
            f"{name}_to_date": each[name][each["period"] == YEAR_TO_DATE].iloc[0] for each, name in figures if len(each)
        }


@step("basis", shows=BasisExperience.year_to_date)
def basis_experience(
    locked: LockedBasis | NotApplicable,
    closing_reserve: Reserve,
    ledger: Ledger | NotApplicable,
    movement: pd.DataFrame | None,
    scaled_table: Headline,
    previous: Previous | None,
) -> BasisExperience:
    """Deaths and money against the valuation basis, its drift, and why the reserve has moved."""
    valuation = _valuation_row(None if isinstance(locked, NotApplicable) else locked, closing_reserve)
    made = BasisExperience(
        valuation_basis=pd.DataFrame([valuation]), reserve_movement=pd.DataFrame() if movement is None else movement
    )
    if isinstance(ledger, NotApplicable):
        reason = Finding.of(ledger)
        rank = Level.ROUTINE if reason.owner == Owner.NOBODY else reason.level
        return replace(
            made, findings=(replace(reason, kind=NO_EXPERIENCE, level=rank, doubt={}, withholds=frozenset()),)
        )
    assert isinstance(locked, LockedBasis)
    since, level, findings = day_number(locked.since), None, [*_unlike_the_headline(made.valuation_basis, scaled_table)]
    try:
        level = OwnLevel.of(ledger, since)
        drift, power = drift_tables(Watch.of(ledger, level), ledger.seed)
        made = replace(made, drift=drift, drift_power=power)
    except NotApplicable as reason:
        findings.append(Finding.routine("no_drift_test", f"There is no test of drift. {reason}"))
    earlier = previous.table if previous else lambda name: pd.DataFrame()
    return replace(
        made,
        experience=with_first_issue(experience_table(ledger, since), earlier("experience"), ["estimated", "ratio"]),
        mortality_profit=with_first_issue(profit_table(ledger, since), earlier("mortality_profit"), ["profit"]),
        monthly_experience=monthly_table(ledger, level),
        findings=tuple(findings),
    )


def _valuation_row(locked: LockedBasis | None, reserve: Reserve) -> dict[str, object]:
    return {
        "basis": locked and locked.description,
        "stated": bool(locked and locked.is_stated),
        "since": pd.Timestamp(locked.since) if locked else pd.NaT,
        "level_date": pd.Timestamp(date_of(locked.basis.effects.day)) if locked and not locked.is_stated else pd.NaT,
        "date": pd.Timestamp(date_of(reserve.members.day)),
        "in_money": reserve.members.amounts is not None,
        "reserve": reserve.in_force - reserve.unreported,
        "in_force_reserve": reserve.in_force,
        "unreported_reserve": reserve.unreported,
    }


def _unlike_the_headline(valuation: pd.DataFrame, scaled_table: Headline) -> Iterator[Finding]:
    """A basis may well be prudent, so only one that is weaker than the experience calls for action."""
    row, fitted = valuation.iloc[0], headline_row(scaled_table.valuations)
    if fitted is not None and row["stated"] and row["date"] == fitted["date"]:
        shortfall = fitted["reserve"] / row["reserve"] - 1
        if row["reserve"] < fitted["low"] and shortfall > TOLERABLE_SHARE:
            words = "The members' experience calls for a reserve {shortfall:.1%} above that on the valuation basis."
            facts, advice = {"shortfall": shortfall}, "Review valuation_basis."
            yield Finding(
                "weak_basis", words, words, facts=facts, advice=advice, owner=Owner.ACTUARY, level=Level.ALARM
            )


@dataclass(frozen=True, kw_only=True)
class Tracing(Result):
    tracing: pd.DataFrame
    tracing_totals: pd.DataFrame


@step("basis", shows=lambda each: {"suspended": each.tracing["suspended"].sum()})
def tracing(
    validated_policies: Validated,
    deduplicated_lives: StudiedLives,
    headline: ValuationBasis,
    members: tuple[Members, Unreported],
    obnr_adjusted_hazards: NowcastTables,
) -> Tracing:
    """Each member's probability of being dead, with the pension and the reserve at stake."""
    table = tracing_list(headline, members[0], validated_policies.policies, deduplicated_lives.policy_lives)
    return Tracing(tracing=table, tracing_totals=tracing_totals(table), findings=tuple(members_to_trace(table)))
