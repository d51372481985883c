"""Read statuses, genders, frequencies, member types and escalation. A code that could mean anything is asked about."""

import json
import re
from collections.abc import Callable, Mapping
from datetime import date
from typing import NamedTuple, TypeVar, get_args

import pandas as pd

from portmort_pipeline.dates import DAYS_IN_YEAR
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.audit import Decisions
from portmort_pipeline.extracts.layout import (
    DECEASED,
    ESCALATION,
    FREQUENCY,
    HIGHEST_ESCALATION,
    LEFT_OUT,
    MEMBER_TYPE,
    SUSPENDED,
    Layout,
    MemberType,
)
from portmort_pipeline.extracts.vocabulary import (
    GENDERS,
    NO,
    NO_INCREASE,
    PAYMENTS_A_YEAR,
    STATUSES,
    YES,
    compact,
    member_type_of,
    payments_a_year,
    type_flagged,
)

MOST_CODES = 20  # a column with more is not a column of codes, and may be personal
Meaning = TypeVar("Meaning")

NOT_IN_PAYMENT = {"deferred": "deferred member", "active": "active member", "child": "child's pension"}
_RATE = re.compile(r"(?:fixed\s*)?(-?\d*[.,]?\d+)\s*(%?)(?:\s*(?:fixed|p\.?a\.?|compound))*", re.IGNORECASE)
BY_FREQUENCY = "amounts_by_frequency"  # the kind of finding
_LARGEST_FRACTION = 0.1  # 0.05 is 5%, and 0.5 is half of 1%
_MOST_SLIPS = 2
_GROWN_UP, _MIDDLE_AGE, _EARLIEST_RETIREMENT = 25, 40, 55  # a student's pension may run to the first


def as_statuses(text: pd.Series, header: str, own: Mapping[str, str], decisions: Decisions) -> pd.Series:
    """Read each record's status. A type of member, such as "Pensioner" or "Deferred", says that the member is alive."""

    def usual(code: str) -> str | None:
        return STATUSES.get(compact(code)) or (member_type_of(code) and "alive")

    statuses = decoded(text, usual, own, "statuses", decisions)
    unknown, deaths = (text.notna() & statuses.isna()).sum(), (statuses == "dead").sum()
    # An unknown code may mean dead, so only a few slips beside the known deaths can go to the rejects.
    if unknown > (max(2, deaths / 100) if deaths else 0):
        raise unknown_codes(header, text, statuses, "statuses", "dead, ceased, alive, suspended", decisions)
    return statuses


def as_genders(text: pd.Series, header: str, own: Mapping[str, str], decisions: Decisions) -> pd.Series:
    present = {compact(code) for code in text.dropna().unique()}
    # Beside H and no F, M may be the Spanish mujer.
    doubtful = {"h", "m"} if {"h", "m"} <= present and "f" not in present else set()
    usual = {code: gender for code, gender in GENDERS.items() if code not in doubtful}
    genders = decoded(text, lambda code: usual.get(compact(code)), own, "genders", decisions)
    known, one_gender = genders.count(), genders.nunique() == 1  # then the unknown code may be the other
    if text.count() - known > (max(2, known / (100 if one_gender else 3)) if known else 0):
        raise unknown_codes(header, text, genders, "genders", "M, F", decisions)
    return genders


def decoded(
    text: pd.Series,
    usual: Callable[[str], Meaning | None],
    own: Mapping[str, Meaning],
    setting: str,
    decisions: Decisions,
    dtype: str = "str",
) -> pd.Series:
    """Return each cell's meaning: that in the settings, else the usual one, else none."""
    given = {code.strip().casefold(): meaning for code, meaning in own.items()}
    places, codes = pd.factorize(text)
    meanings = [given.get(code.casefold(), usual(code)) for code in codes]
    known = {code: meaning for code, meaning in zip(codes, meanings, strict=True) if meaning is not None}
    if len(known) <= MOST_CODES:
        told = ", ".join(f"'{code}' is {meaning}" for code, meaning in known.items())
        decisions.tell(setting.capitalize().replace("_", " "), told or "none known")
        decisions.settings[setting] = known | ({"": given[""]} if "" in given else {})
    return pd.Series([*meanings, given.get("")], dtype=dtype).take(places).set_axis(text.index)


def unknown_codes(
    header: str, text: pd.Series, found: pd.Series, setting: str, meanings: str, decisions: Decisions
) -> ExtractError:
    unknown = text[text.notna() & found.isna()].value_counts()
    if text.nunique() > MOST_CODES:
        return ExtractError(
            f"column '{header}' holds {text.nunique():,} different values, where {meanings} were expected. "
            "Check 'columns' in the settings."
        )
    codes = ", ".join(f"'{code}' ({count:,} rows)" for code, count in unknown.items())
    example = ", ".join(f'{json.dumps(code, ensure_ascii=False)} = "..."' for code in unknown.index)
    decisions.questions.append(line := f"{setting} = {{ {example} }}")
    return ExtractError(
        f"column '{header}' holds codes of unknown meaning: {codes}. "
        f"Say in the settings what each means ({meanings}): {line}"
    )


class Column(NamedTuple):
    header: str
    text: pd.Series


def yearly_multiples(
    stated: pd.Series, frequency: Column | None, needs_one: pd.Series, layout: Layout, decisions: Decisions
) -> pd.Series:
    """Return the payments a year: those `stated` by each row's header, else by its frequency, else 1.

    A blank frequency gives none. It is asked about if it is on more than a few of the rows that `needs_one`.
    """
    if frequency is None:
        return stated.fillna(1)
    header, text = frequency
    periodic = stated > 1
    own = text[periodic].map({code: PAYMENTS_A_YEAR.get(compact(code)) for code in text[periodic].dropna().unique()})
    if (own.notna() & (own != stated[periodic])).any():
        decisions.questions.append(setting := 'columns = { frequency = "" }')
        raise ExtractError(
            f"the header of the amounts gives one period for all, and column '{header}' gives others. If the header is "
            f"right, add to the settings: {setting}. If each amount is one payment, head the column 'Pension'."
        )
    if stated.notna().all():
        return stated

    def usual(code: str) -> float | None:
        if code.isdigit():  # 12 may be payments a year, or months between them
            return float(code) or None if payments_a_year(header) == 1 else None
        return PAYMENTS_A_YEAR.get(compact(code))

    text = text.where(stated.isna())
    counts = decoded(text, usual, layout.frequencies, "frequencies", decisions, "float64")
    blank = needs_one & stated.isna() & text.isna() & counts.isna()
    asked = text.mask(blank & (blank.sum() > min(_MOST_SLIPS, len(text) / 2)), "")
    _require_known(FREQUENCY, header, asked, counts, "frequencies", "payments a year, such as 12 or 4", decisions)
    decisions.note(
        BY_FREQUENCY,
        "Each amount is taken as one payment, and made yearly by column '{header}'.",
        "If they are yearly already, head them 'Annual pension', or set columns = {{ frequency = \"\" }}",
        header=header,
    )
    return stated.fillna(counts)


def escalation_rates(escalation: Column, layout: Layout, decisions: Decisions) -> pd.Series:
    """A blank is a level pension. An index such as RPI is an assumption, and so is asked about."""
    header, text = escalation
    plain = {float(code.replace(",", ".")) for code in text.dropna().unique() if re.fullmatch(r"\d*[.,]?\d+", code)}
    are_codes = re.search("type|code|basis", header, re.IGNORECASE) or (plain <= {0, 1} and "%" not in header)
    are_factors = bool(plain - {0, 1}) and all(1 <= number <= 1 + _LARGEST_FRACTION for number in plain - {0})

    def usual(code: str) -> float | None:
        if not (typed := _RATE.fullmatch(code)):
            return 0 if compact(code) in NO_INCREASE else None
        number = float(typed[1].replace(",", "."))
        if number and not typed[2] and (are_factors or (are_codes and number >= 1)):
            return None
        rate = round(number / 100, 8) if typed[2] or abs(number) > _LARGEST_FRACTION else number
        return rate if abs(rate) <= HIGHEST_ESCALATION else None

    rates = decoded(text, usual, layout.escalations, "escalations", decisions, "float64")
    _require_known(ESCALATION, header, text, rates, "escalations", "yearly rates, such as 0.03", decisions)
    return rates.fillna(0)


def member_types(terms: Mapping[str, Column], status: Column | None, layout: Layout, decisions: Decisions) -> pd.Series:
    """Return each row's type from its column, or else from statuses such as "Pensioner" and "Deferred"."""
    given, found = {code.strip().casefold() for code in layout.member_types}, []
    if status and layout.named_columns.get(MEMBER_TYPE) != []:
        codes = status.text.dropna().unique()
        if any(code.casefold() in given or (member_type_of(code) and compact(code) not in STATUSES) for code in codes):
            typed = [code for code in codes if code.casefold() in given or member_type_of(code)]
            found.append(_types(status.header, status.text.where(status.text.isin(typed)), layout, decisions))
    if MEMBER_TYPE in terms:
        found.append(_types(*terms[MEMBER_TYPE], layout, decisions))
    if len(found) == 2:  # a "Member" may be deferred, and a "Pensioner" a child
        return found[0].where(found[0].isin(NOT_IN_PAYMENT), found[1])
    return found[0] if found else pd.Series(dtype="str")


def _types(header: str, text: pd.Series, layout: Layout, decisions: Decisions) -> pd.Series:
    # "Active" is an active member only beside pensioners. Otherwise it may be a pension in payment.
    meanings = {code: layout.member_types.get(code) or member_type_of(code) for code in text.dropna().unique()}
    doubtful = "active" if "pensioner" not in meanings.values() else None
    text = text.mask(text.isin([code for code, meaning in meanings.items() if not meaning and _has_ended(code)]))

    def usual(code: str) -> str | None:
        if flagged := type_flagged(header):
            return flagged[0] if compact(code) in YES else flagged[1] if compact(code) in NO else None
        return None if member_type_of(code) == doubtful else member_type_of(code)

    types = decoded(text, usual, dict[str, str](layout.member_types), "member_types", decisions)
    _require_known(MEMBER_TYPE, header, text, types, "member_types", ", ".join(get_args(MemberType)), decisions)
    return types


def _has_ended(code: str) -> bool:
    return len(code) > 1 and STATUSES.get(compact(code), "alive") != "alive"  # D may be deferred


def with_children_by_age(records: pd.DataFrame, extract_date: date, children_under: int | None) -> pd.DataFrame:
    """Leave out the children.

    A child's pension stops within a few years, so it is neither valued for life nor a guide to mortality.
    """
    if "date_of_birth" not in records:
        return records
    birth, start, end = (records[name] for name in ("date_of_birth", "commencement_date", "end_date"))
    ages = (end.where(end < pd.Timestamp(extract_date), pd.Timestamp(extract_date)) - birth).dt.days / DAYS_IN_YEAR
    if children_under is None:
        # Among workers the young are insured in their own right. Among pensioners, hardly any are young adults.
        studied = ages[records[LEFT_OUT].isna()]
        has_young_adults = studied.between(_GROWN_UP, _MIDDLE_AGE).sum() > (studied < _GROWN_UP).sum()
        children_under = 0 if has_young_adults and studied.median() < _EARLIEST_RETIREMENT else _GROWN_UP
    is_child = ages.between(0, children_under, "left") & ~(birth > start) & ~(end < start) & records["problem"].isna()
    reason = f"under {children_under}, so taken as a child"
    return records.assign(**{LEFT_OUT: records[LEFT_OUT].mask(is_child & records[LEFT_OUT].isna(), reason)})


def flagged_dead(flag: Column, layout: Layout, decisions: Decisions) -> pd.Series:
    """Mark the dead, from a column of yes and no, such as "Deceased" or "Alive"; or of words such as "Dead"."""
    header, text = flag
    yes, no = ("alive", "dead") if re.search("alive|living", header, re.IGNORECASE) else ("dead", "alive")
    words = [code for code in text.dropna().unique() if len(code) > 1 and STATUSES.get(compact(code)) == "dead"]

    def usual(code: str) -> str | None:
        if words:
            return "dead" if code in words else "alive"
        return yes if compact(code) in YES else no if compact(code) in NO else STATUSES.get(compact(code))

    states = decoded(text, usual, dict[str, str](layout.statuses), "statuses", Decisions())
    _require_known(DECEASED, header, text, states, "statuses", "dead, alive", decisions)
    return states == "dead"


def flagged_suspended(flag: Column, layout: Layout, decisions: Decisions) -> pd.Series:
    """Mark the suspended, from a column of yes and no; or of words, such as "Suspended" and "In payment"."""
    header, text = flag
    codes = text.dropna().unique()
    if words := [code for code in codes if means_suspended(code, layout)]:
        return text.isin(words)
    answers = text.map({code: compact(code) in YES for code in codes if compact(code) in YES | NO | STATUSES.keys()})
    _require_known(SUSPENDED, header, text, answers, "statuses", "suspended, alive", decisions)
    return answers.eq(True)


def means_suspended(code: str, layout: Layout) -> bool:
    return (layout.statuses.get(code) or STATUSES.get(compact(code))) == SUSPENDED


def _require_known(
    name: str, header: str, text: pd.Series, found: pd.Series, setting: str, meanings: str, decisions: Decisions
) -> None:
    """One row misread can be a large pension, so every unknown code is asked about."""
    if (text.notna() & found.isna()).any():
        error = unknown_codes(header, text, found, setting, meanings, decisions)
        raise ExtractError(f'{error}\nIf the column is something else, leave it unused: columns = {{ {name} = "" }}')
