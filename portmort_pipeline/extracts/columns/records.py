"""Give the text of each column its type and meaning, and count its commonest values."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Ints, to_dates
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.audit import Decisions
from portmort_pipeline.extracts.columns.amounts import as_amounts
from portmort_pipeline.extracts.columns.codes import (
    NOT_IN_PAYMENT,
    Column,
    as_genders,
    as_statuses,
    escalation_rates,
    flagged_dead,
    flagged_suspended,
    member_types,
    yearly_multiples,
)
from portmort_pipeline.extracts.columns.date_forms import NO_DAY
from portmort_pipeline.extracts.columns.date_meanings import false_births, settle_dates
from portmort_pipeline.extracts.columns.date_order import read_dates
from portmort_pipeline.extracts.columns.identities import ROUNDED, standard_forms
from portmort_pipeline.extracts.columns.problems import problems, without_harmless_errors
from portmort_pipeline.extracts.layout import (
    DATES,
    DECEASED,
    ENDS,
    ESCALATION,
    ESCALATION_RATE,
    FREQUENCY,
    IDS,
    IS_SUSPENDED,
    KNOWN_COLUMNS,
    LEFT_OUT,
    MEMBER_TYPE,
    SUSPENDED,
    Layout,
    column_of,
)

BLANK_LEVEL = "(blank)"
MOST_LEVELS = 100
BY_DATES = "by dates"  # an implied status: alive, unless the record has an end date or a date of death

MOST_VALUES = 10
_LEAST_RECORDS = 5  # a rarer date or amount could point to a person


@dataclass(frozen=True)
class Context:
    """What is known of each row besides its text: from its sheet's name, its headers, and the columns of TERMS."""

    statuses: pd.Series  # of the rows from a table with no column for it
    types: pd.Series
    terms: Mapping[str, Column]
    payments: Mapping[str, pd.Series]  # a year, if a header of the amounts says
    multiples: Mapping[str, pd.Series]  # as for amounts in thousands
    serial_format: str | None


def typed_records(
    text: Mapping[str, pd.Series],
    headers: Mapping[str, str],
    context: Context,
    layout: Layout,
    latest_day: int,
    decisions: Decisions,
) -> pd.DataFrame:
    """`problem` says why a record could not be read. `latest_day` is the extract date, or today."""
    implied, terms = context.statuses, context.terms
    stated = pd.Series(None, index=implied.index, dtype="str")
    status = Column(headers["status"], text["status"]) if "status" in text else None
    if status:
        codes = dict.fromkeys(layout.member_types if MEMBER_TYPE not in terms else (), "alive") | layout.statuses
        stated = as_statuses(status.text, status.header, codes, decisions).where(implied.isna())
    is_suspended = stated.fillna(implied) == SUSPENDED
    if SUSPENDED in terms:
        is_suspended |= flagged_suspended(terms[SUSPENDED], layout, decisions)
    # A suspended member is alive, unless the record has a death.
    implied, stated = implied.mask(implied == SUSPENDED), stated.mask(stated == SUSPENDED)
    types = context.types.fillna(member_types(terms, status, layout, decisions))
    text = without_harmless_errors(text, stated, headers, decisions)
    _warn_of_rounded_ids(text, headers, decisions)
    ids = {name: text[name] for name in ("policy_id", "client_id") if name in text}
    records = pd.DataFrame(ids | standard_forms(text), index=implied.index)

    dated = {name: text[name] for name in DATES if name in text}
    dates = read_dates(
        dated, headers, {name: layout.format_of(name) for name in dated}, context.serial_format, latest_day, decisions
    )
    unreadable = {name: pd.Series(column.unreadable) for name, column in dates.items()}
    if parts := [name for name in text if column_of(name) == "amount"]:
        cells = pd.concat([text[name] for name in parts], ignore_index=True)
        read = as_amounts(cells, " + ".join(headers[name] for name in parts), layout.decimal_mark, decisions)
        amounts, faults = (pd.DataFrame(each.to_numpy().reshape(len(parts), -1).T, columns=parts) for each in read)
        unreadable |= {name: faults[name] for name in parts}
    records["problem"] = problems(unreadable, text, headers, latest_day, decisions)
    if "gender" in text:
        records["gender"] = as_genders(text["gender"], headers["gender"], layout.genders, decisions)
    dead = (stated.fillna(implied) == "dead").to_numpy()
    days = settle_dates(dates, headers, dead, latest_day, layout.earliest_birth_year, decisions)
    records = records.assign(**{name: to_dates(own) for name, own in days.items()})
    if "date_of_birth" in days:
        records = _without_false_births(records, days, latest_day)

    has_death = pd.Series(False, index=records.index)
    if "date_of_death" in text:
        has_death = records["date_of_death"].notna() | unreadable["date_of_death"]
    never_left = records.filter(ENDS).isna().all(axis=1)
    if "status" in text and not (stated == "alive").any():  # a column of reasons for leaving
        stated = stated.mask(text["status"].isna() & stated.isna() & never_left, "alive")
    implied = implied.mask(implied == BY_DATES, "ceased").mask((implied == BY_DATES) & never_left & ~has_death, "alive")
    records["status"] = implied.fillna(stated)
    if SUSPENDED in (*terms, *layout.statuses.values()) or is_suspended.any():
        records = _with_suspensions(records, is_suspended, has_death, latest_day)
    elif "suspension_date" in records:  # beside a status that says so, a date may be of a suspension that has ended
        records = _with_suspensions(records, records["suspension_date"].notna(), has_death, latest_day)
    if "date_of_death" in text:
        records = _apply_date_of_death(records, has_death)
    records = _with_undated_deaths(records, stated, has_death, terms, headers, layout, decisions)
    records[LEFT_OUT] = types.map(NOT_IN_PAYMENT).astype("str")
    if parts:
        records = _with_yearly_amounts(records, amounts, context, layout, decisions)
    if ESCALATION in terms:
        in_payment = terms[ESCALATION].text.where(records[LEFT_OUT].isna())
        records[ESCALATION_RATE] = escalation_rates(Column(terms[ESCALATION].header, in_payment), layout, decisions)

    for name in [name for name in text if column_of(name) not in KNOWN_COLUMNS]:
        records[name] = text[name].fillna(BLANK_LEVEL)
        if (levels := records[name].nunique()) > MOST_LEVELS:
            raise ExtractError(f"factor '{name}' has {levels:,} levels. Group them into at most {MOST_LEVELS}.")
    return records


def _with_suspensions(
    records: pd.DataFrame, is_suspended: pd.Series, has_death: pd.Series, latest_day: int
) -> pd.DataFrame:
    """A suspended pension has not ended, so a past end date on it is the day on which payments stopped."""
    by_status = is_suspended & records["status"].isna() & ~has_death
    stopped = records["end_date"].where(by_status & (records["end_date"] < to_dates(latest_day)[()]))
    return records.assign(
        status=records["status"].mask(by_status, "alive"),
        end_date=records["end_date"].mask(stopped.notna()),
        suspension_date=records.get("suspension_date", stopped).fillna(stopped),
        **{IS_SUSPENDED: is_suspended},
    )


def _with_yearly_amounts(
    records: pd.DataFrame, amounts: pd.DataFrame, context: Context, layout: Layout, decisions: Decisions
) -> pd.DataFrame:
    """Make the amounts yearly.

    With no frequency, a record in force is rejected. One that has ended still counts, with no amount.
    """
    yearly, in_force = pd.DataFrame(index=records.index), (records["status"] == "alive") & records[LEFT_OUT].isna()
    for name, own in amounts.items():
        stated, multiples = context.payments[str(name)], context.multiples[str(name)]
        counts = yearly_multiples(stated, context.terms.get(FREQUENCY), in_force & (own > 0), layout, decisions)
        yearly[name] = (own * counts * multiples).mask(own == 0, 0.0)
        for multiple in (stated.fillna(1) * multiples).drop_duplicates().loc[lambda each: each != 1]:
            words = "Amounts are multiplied by {multiple:g} to make them yearly sums, as their header says."
            decisions.note("amounts_made_yearly", words, multiple=multiple)
    lost = in_force & (yearly.isna() & amounts.notna()).any(axis=1)
    problem = records["problem"].mask(lost & records["problem"].isna(), "missing frequency")
    return records.assign(amount=yearly.sum(axis=1, min_count=1).round(6), problem=problem)


def _with_undated_deaths(
    records: pd.DataFrame,
    stated: pd.Series,
    has_death: pd.Series,
    terms: Mapping[str, Column],
    headers: Mapping[str, str],
    layout: Layout,
    decisions: Decisions,
) -> pd.DataFrame:
    """Find the deaths that have no date.

    A flag, or the date on which a death was notified, says that a member is dead although no date of death does.
    """
    dead = flagged_dead(terms[DECEASED], layout, decisions) if DECEASED in terms else pd.Series(False, records.index)
    if "notification_date" in records and re.search("death|notif", headers["notification_date"], re.IGNORECASE):
        dead |= records["notification_date"].notna() & stated.isna() & (records["status"] == "alive")
    dead &= ~has_death & (stated != "ceased")
    contradicted = dead & (stated == "alive") & records["end_date"].notna() & records["problem"].isna()
    problem = records["problem"].mask(contradicted, "alive, but flagged as dead")
    return records.assign(status=records["status"].mask(dead, "dead"), problem=problem)


def _warn_of_rounded_ids(text: Mapping[str, pd.Series], headers: Mapping[str, str], decisions: Decisions) -> None:
    for name in [name for name in IDS if name in text]:
        if rounded := int(text[name].str.contains(rf"\d[eE]\+\d\d$|^(?:{ROUNDED})$", na=False).sum()):
            words = "{count:,} values of {name} were turned into numbers like 4e+05, and so may not tell people apart."
            advice = "Export column '{header}' as text."
            decisions.note("rounded_ids", words, advice, count=rounded, name=name, header=headers[name])


def _without_false_births(records: pd.DataFrame, days: Mapping[str, Ints], latest_day: int) -> pd.DataFrame:
    exits = np.min([np.where(days[name] == NO_DAY, latest_day, days[name]) for name in ENDS if name in days], axis=0)
    # One person's policies share a birth. Without an id they are known by their exit, unless they are in force.
    named = next((records[name] for name in ("client_id", "national_id_code") if name in records), None)
    people = (
        np.where(exits < latest_day, exits, -1 - np.arange(len(exits))) if named is None else pd.factorize(named)[0]
    )
    false = false_births(days["date_of_birth"], np.minimum(exits, latest_day), people)
    return records.assign(
        date_of_birth=records["date_of_birth"].mask(false),
        problem=records["problem"].mask(false & records["problem"].isna(), "date_of_birth is a zero or a bare year"),
    )


def _apply_date_of_death(records: pd.DataFrame, has_death: pd.Series) -> pd.DataFrame:
    death, status, problem = records["date_of_death"], records["status"], records["problem"]
    end = records.get("end_date", pd.Series(pd.NaT, index=records.index, dtype=death.dtype))
    died = has_death & ((status == "dead") | ~(end < death))  # a death after the policy ceased was not observed
    problem = problem.mask(died & (status == "alive") & problem.isna(), "alive, but with a date_of_death")
    return records.drop(columns="date_of_death").assign(
        end_date=end.mask(died, death), status=status.mask(died, "dead"), problem=problem
    )


def frequent_values(records: pd.DataFrame, factors: tuple[str, ...]) -> pd.DataFrame:
    """Ids and names are left out, and a date of birth is reduced to its day and month."""
    columns = {
        name: records[name]
        for name in ("commencement_date", "end_date", "status", "gender", "amount", *factors)
        if name in records
    }
    columns["date_of_death"] = records["end_date"][records["status"] == "dead"]
    counts = {name: column.value_counts() for name, column in columns.items()}
    if "date_of_birth" in records:
        births = records["date_of_birth"].value_counts()
        days = pd.DatetimeIndex(births.index)
        by_day = births.groupby(days.month * 100 + days.day).sum()
        counts["birthday"] = by_day.set_axis([f"{day // 100:02}-{day % 100:02}" for day in by_day.index])
    rows = []
    for name, count in counts.items():
        commonest = count[count >= _LEAST_RECORDS].sort_index().nlargest(MOST_VALUES)
        rows += [(name, _as_text(value), number, number / count.sum()) for value, number in commonest.items()]
    return pd.DataFrame(rows, columns=["column", "value", "records", "share"])


def _as_text(value: object) -> str:
    if isinstance(value, pd.Timestamp):
        return str(value.date())
    return f"{value:.2f}" if isinstance(value, float) else str(value)
