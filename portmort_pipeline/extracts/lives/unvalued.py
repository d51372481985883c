"""Warnings of pension that is in the file, and may be in payment, but never reaches the reserve."""

import pandas as pd

from portmort_pipeline.cautions import MATERIAL_SHARE, Caution, Figure
from portmort_pipeline.extracts.reconciliation import EXCLUDED, REJECTED, VALID_POLICIES
from portmort_pipeline.extracts.validation import EXACT_COPY


def unvalued_notes(reconciliation: pd.DataFrame, in_parts: bool) -> list[str]:
    pension = reconciliation.set_index("stage")["pension"]
    copies, valid = pension.get(REJECTED + EXACT_COPY, 0), max(pension[VALID_POLICIES], 1e-9)
    lost = pension[pension.index.str.startswith((REJECTED, EXCLUDED))].abs().sum() - copies
    notes = []
    if lost > MATERIAL_SHARE * valid:
        notes.append(
            f"Rejected and excluded records hold pensions of {lost:,.0f} a year, or {lost / valid:.1%} of the valid "
            "ones. Those still in payment are missing from the reserve."
        )
    if copies > (1 if in_parts else 10) * MATERIAL_SHARE * valid:  # where no pension is in parts, a few are slips
        notes.append(
            f"Exact copies of other rows hold pensions of {copies:,.0f} a year, and are not valued. If they are equal "
            "parts of one pension, add a column that tells them apart."
        )
    return [Caution(note, [Figure.RESERVE]) for note in notes]
