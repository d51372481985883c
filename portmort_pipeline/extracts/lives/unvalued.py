"""Warnings of pension that is in the file, and may be in payment, but never reaches the reserve."""

import pandas as pd

from portmort_pipeline.extracts.reconciliation import EXCLUDED, REJECTED, VALID_POLICIES
from portmort_pipeline.extracts.validation import EXACT_COPY
from portmort_pipeline.findings import (
    RESERVES,
    Finding,
    Owner,
    doubt_on,
)
from portmort_pipeline.thresholds import MATERIAL_SHARE


def unvalued(reconciliation: pd.DataFrame, in_parts: bool) -> list[Finding]:
    pension, is_copy = reconciliation["pension"], reconciliation["reason"] == EXACT_COPY
    copies, valid = pension[is_copy].sum(), max(pension[reconciliation["stage"] == VALID_POLICIES].item(), 1e-9)
    lost = pension[reconciliation["category"].isin([REJECTED, EXCLUDED]) & ~is_copy].abs().sum()
    rejected = Finding(
        "unvalued_rejects",
        "Rejected and excluded records hold pensions of {pension:money} a year, or {share:.1%} of the valid ones. "
        "Those still in payment are missing from the reserve.",
        "Records with pensions of {pension:money} a year could not be used, and are missing from the reserve.",
        facts={"pension": lost, "share": lost / valid},
        advice="Ask for them to be corrected.",
        owner=Owner.ADMINISTRATOR,
        doubt=doubt_on(RESERVES, lost / valid),
    )
    copied = Finding(
        "unvalued_copies",
        "Exact copies of other rows hold pensions of {pension:money} a year, and are not valued.",
        "Rows with pensions of {pension:money} a year repeat others, and are not in the reserve.",
        facts={"pension": copies},
        advice="If they are equal parts of one pension, add a column that tells them apart.",
        owner=Owner.ADMINISTRATOR,
        doubt=doubt_on(RESERVES, copies / valid),
    )
    least_copies = (1 if in_parts else 10) * MATERIAL_SHARE  # where no pension is in parts, a few are slips
    return [rejected] * bool(lost > MATERIAL_SHARE * valid) + [copied] * bool(copies > least_copies * valid)
