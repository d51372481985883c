"""Warnings of pension that is in the file, and may be in payment, but never reaches the reserve."""

import pandas as pd

from portmort_pipeline.cautions import RESERVES, Caution
from portmort_pipeline.extracts.reconciliation import EXCLUDED, REJECTED, VALID_POLICIES
from portmort_pipeline.extracts.validation import EXACT_COPY
from portmort_pipeline.thresholds import MATERIAL_SHARE


def unvalued_notes(reconciliation: pd.DataFrame, in_parts: bool) -> list[Caution]:
    pension, is_copy = reconciliation["pension"], reconciliation["reason"] == EXACT_COPY
    copies, valid = pension[is_copy].sum(), max(pension[reconciliation["stage"] == VALID_POLICIES].item(), 1e-9)
    lost = pension[reconciliation["category"].isin([REJECTED, EXCLUDED]) & ~is_copy].abs().sum()
    notes = []
    if lost > MATERIAL_SHARE * valid:
        finding = (
            f"Rejected and excluded records hold pensions of {lost:,.0f} a year, or {lost / valid:.1%} of the valid "
            "ones. Those still in payment are missing from the reserve."
        )
        notes.append(Caution(finding, RESERVES))
    if copies > (1 if in_parts else 10) * MATERIAL_SHARE * valid:  # where no pension is in parts, a few are slips
        finding = f"Exact copies of other rows hold pensions of {copies:,.0f} a year, and are not valued."
        advice = "If they are equal parts of one pension, add a column that tells them apart."
        notes.append(Caution(finding, RESERVES, advice=advice))
    return notes
