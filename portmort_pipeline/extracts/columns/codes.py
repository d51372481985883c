"""Read statuses and genders. A code whose meaning cannot be known is asked about, and never guessed."""

import json
from collections.abc import Mapping

import pandas as pd

from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.vocabulary import GENDERS, STATUSES, compact

_MOST_CODES_SHOWN = 20  # a column with more is not a column of codes, and may be personal


def as_statuses(text: pd.Series, header: str, own: Mapping[str, str], decisions: Decisions) -> pd.Series:
    statuses = _decoded(text, STATUSES, own, "statuses", decisions)
    unknown, deaths = (text.notna() & statuses.isna()).sum(), (statuses == "dead").sum()
    # An unknown code may mean dead, so only a few slips beside the known deaths can go to the rejects.
    if unknown > (max(2, deaths / 100) if deaths else 0):
        raise _unknown_codes(header, text, statuses, "statuses", "dead, ceased, alive", decisions)
    return statuses


def as_genders(text: pd.Series, header: str, own: Mapping[str, str], decisions: Decisions) -> pd.Series:
    present = {compact(code) for code in text.dropna().unique()}
    # Beside H and no F, M may be the Spanish mujer.
    doubtful = {"h", "m"} if {"h", "m"} <= present and "f" not in present else set()
    usual = {code: gender for code, gender in GENDERS.items() if code not in doubtful}
    genders = _decoded(text, usual, own, "genders", decisions)
    known, one_gender = genders.count(), genders.nunique() == 1  # then the unknown code may be the other
    if text.count() - known > (max(2, known / (100 if one_gender else 3)) if known else 0):
        raise _unknown_codes(header, text, genders, "genders", "M, F", decisions)
    return genders


def _decoded(
    text: pd.Series, usual: Mapping[str, str], own: Mapping[str, str], setting: str, decisions: Decisions
) -> pd.Series:
    given = {code.strip().casefold(): meaning for code, meaning in own.items()}
    places, codes = pd.factorize(text)
    meanings = [given.get(code.casefold(), usual.get(compact(code))) for code in codes]
    known = {code: meaning for code, meaning in zip(codes, meanings, strict=True) if meaning}
    decisions.tell(
        setting.capitalize(), ", ".join(f"'{code}' is {meaning}" for code, meaning in known.items()) or "none known"
    )
    decisions.settings[setting] = known | ({"": given[""]} if "" in given else {})
    return pd.Series(pd.array([*meanings, given.get("")], dtype="str").take(places), index=text.index)


def _unknown_codes(
    header: str, text: pd.Series, decoded: pd.Series, setting: str, meanings: str, decisions: Decisions
) -> ExtractError:
    unknown = text[text.notna() & decoded.isna()].value_counts()
    if text.nunique() > _MOST_CODES_SHOWN:
        return ExtractError(
            f"column '{header}' holds {text.nunique():,} different values, where {meanings} were expected. "
            "Check 'columns' in the settings."
        )
    found = ", ".join(f"'{code}' ({count:,} rows)" for code, count in unknown.items())
    example = ", ".join(f'{json.dumps(code, ensure_ascii=False)} = "..."' for code in unknown.index)
    decisions.questions.append(line := f"{setting} = {{ {example} }}")
    return ExtractError(
        f"column '{header}' holds codes of unknown meaning: {found}. "
        f"Say in the settings which of {meanings} each means: {line}"
    )
