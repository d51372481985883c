"""Notice a pension that is in several columns. They are offered as a setting, and never added up unasked."""

import json
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.columns.amounts import as_amounts
from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.parts.part import Part

_OF_A_TRANCHE = re.compile(
    r"tranche|element|gmp|excess|avc|bridging|supplement|\b(pre|post|after|before)(\b|\d)|\d\d ?(-|to|/) ?\d\d|"
    r"\b[rcl]pi\b|increasing|fixed",
    re.IGNORECASE,
)
_OF_A_PENSION = re.compile(rf"{_OF_A_TRANCHE.pattern}|pension|annuity|rente|[£€$]|\bp\.?a\b", re.IGNORECASE)
_OF_SOMETHING_ELSE = re.compile(
    r"spouse|widow|dependant|contingent|reversion|lump|cash|salary|\bpay\b|rate|%|\bage\b|date|"
    r"service|\b(no|id|ref|number|code|type|increase)\b|transfer value|original|initial|at retirement|previous",
    re.IGNORECASE,
)
_LEAST_TYPICAL_AMOUNT = 20  # below this the numbers are codes, years of service or percentages
_ROWS_EXAMINED = 2000


def offer_tranches(parts: Sequence[Part], decisions: Decisions) -> None:
    found = [header for part in parts if "amount" not in part.text for header in _tranches(part)]
    if headers := list(dict.fromkeys(found)):
        decisions.settings["columns"]["amount"] = headers
        decisions.note(
            "possible_tranches",
            "No column is known to be the pension, but some look like parts of it.",
            "If each is in payment, add them up with the setting: columns = {{ amount = {headers} }}",
            headers=json.dumps(headers, ensure_ascii=False),
        )


def _tranches(part: Part) -> list[str]:
    """A column that is the total of the others is given alone."""
    amounts = pd.DataFrame()
    for header, cells in part.unused.items():
        words, cells = header.replace("_", " "), cells.head(_ROWS_EXAMINED)
        if _OF_SOMETHING_ELSE.search(words):
            continue
        try:
            values, unreadable = as_amounts(cells, header, None, Decisions())
        except ExtractError:
            continue
        paid = values[values > 0]
        is_money = len(paid) > 9 * unreadable.sum() and paid.median() >= _LEAST_TYPICAL_AMOUNT
        if is_money and (_OF_A_PENSION.search(words) or (paid % 1 > 0).mean() > 0.5):
            amounts[header] = values.fillna(0)
    for header in [header for header in amounts.columns if not _OF_A_TRANCHE.search(header.replace("_", " "))]:
        if np.isclose(2 * amounts[header], amounts.sum(axis=1), rtol=0, atol=1).mean() > 0.9:
            return [header]
    return list(amounts.columns)
