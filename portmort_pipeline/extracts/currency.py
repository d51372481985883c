"""The currency of an extract's amounts. It labels them, and nothing is converted."""

import pandas as pd

from portmort_pipeline.extracts.columns.amounts import CURRENCY, usual_sign
from portmort_pipeline.findings import (
    BY_AMOUNT,
    Finding,
    Owner,
    doubt_on,
)

_AMBIGUOUS_SIGNS = ("$", "KR", "KR.", "¥")  # each stands for several currencies, so a setting may be more exact


def currency_of(decisions: pd.DataFrame) -> str:
    """From the table `reading`. Blank if it is not known."""
    return str(next(iter(decisions["decision"][decisions["topic"] == CURRENCY]), ""))


def with_currency(decisions: pd.DataFrame, wanted: str | None) -> tuple[pd.DataFrame, list[Finding]]:
    """The setting overrules the file, but not in silence."""
    if wanted is None:
        return decisions, []
    found, findings = currency_of(decisions), []
    if found not in ("", usual_sign(wanted), *_AMBIGUOUS_SIGNS):
        finding = Finding(
            "other_currency",
            "The file's amounts are in {found}, and are shown as {wanted} without being converted.",
            "The file's amounts are in {found}, and are shown here as {wanted}.",
            facts={"found": found, "wanted": wanted},
            advice="Correct the setting 'currency'.",
            owner=Owner.ACTUARY,
            doubt=doubt_on(BY_AMOUNT),
        )
        findings.append(finding)
    decided = pd.DataFrame([(CURRENCY, wanted, False)], columns=["topic", "decision", "renamed"])
    return pd.concat([decisions[decisions["topic"] != CURRENCY], decided], ignore_index=True), findings
