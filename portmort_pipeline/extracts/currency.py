"""The currency of an extract's amounts. It labels them, and nothing is converted."""

import pandas as pd

from portmort_pipeline.cautions import BY_AMOUNT, Caution
from portmort_pipeline.extracts.columns.amounts import CURRENCY, usual_sign

_AMBIGUOUS_SIGNS = ("$", "KR", "KR.", "¥")  # each stands for several currencies, so a setting may be more exact


def currency_of(decisions: pd.DataFrame) -> str:
    """From the table `reading`. Blank if it is not known."""
    return str(next(iter(decisions["decision"][decisions["topic"] == CURRENCY]), ""))


def with_currency(decisions: pd.DataFrame, wanted: str | None) -> tuple[pd.DataFrame, list[Caution]]:
    """The setting overrules the file, but not in silence."""
    if wanted is None:
        return decisions, []
    found, cautions = currency_of(decisions), []
    if found not in ("", usual_sign(wanted), *_AMBIGUOUS_SIGNS):
        finding = f"The file's amounts are in {found}, and are shown as {wanted} without being converted."
        cautions.append(Caution(finding, BY_AMOUNT, advice="Correct the setting 'currency'."))
    decided = pd.DataFrame([(CURRENCY, wanted, False)], columns=["topic", "decision", "renamed"])
    return pd.concat([decisions[decisions["topic"] != CURRENCY], decided], ignore_index=True), cautions
