"""Read statuses and genders. A code whose meaning cannot be known is asked about, and never guessed."""

import json
from collections.abc import Callable, Mapping
from typing import TypeVar

import pandas as pd

from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.vocabulary import GENDERS, STATUSES, compact, member_type_of

MOST_CODES = 20  # a column with more is not a column of codes, and may be personal
Meaning = TypeVar("Meaning")


def as_statuses(text: pd.Series, header: str, own: Mapping[str, str], decisions: Decisions) -> pd.Series:
    """A type of member, such as "Pensioner" or "Deferred", says that the member is alive."""

    def usual(code: str) -> str | None:
        return STATUSES.get(compact(code)) or (member_type_of(code) and "alive")

    statuses = decoded(text, usual, own, "statuses", decisions)
    unknown, deaths = (text.notna() & statuses.isna()).sum(), (statuses == "dead").sum()
    # An unknown code may mean dead, so only a few slips beside the known deaths can go to the rejects.
    if unknown > (max(2, deaths / 100) if deaths else 0):
        raise unknown_codes(header, text, statuses, "statuses", "dead, ceased, alive", decisions)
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
