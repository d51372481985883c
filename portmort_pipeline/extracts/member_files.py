"""Read a file of members to value as an extract at the date of valuation. It needs no commencements or statuses."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import pandas as pd

from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.layout import Layout
from portmort_pipeline.extracts.reading import Extract, read_with_layout
from portmort_pipeline.findings import Finding


def read_members(source: Path | pd.DataFrame, layout: Layout, valuation_date: date) -> Extract:
    """The portfolio's settings are for its extracts, and this file may come from elsewhere. They are tried first."""
    files = source if isinstance(source, pd.DataFrame) else [source]
    try:
        extract = read_with_layout(files, layout, valuation_date, to_value=True)
    except ExtractError:
        if layout.sheet is None and layout.date_format is None:
            raise
        layout = layout.model_copy(update={"sheet": None, "date_format": None})
        extract = read_with_layout(files, layout, valuation_date, to_value=True)

    return _on_its_date(extract)


def _on_its_date(extract: Extract) -> Extract:
    """Return the records as they stood then, with the commencements that validation needs."""
    records, day, findings = extract.records, pd.Timestamp(extract.extract_date), extract.findings
    starts, is_dead = records["commencement_date"], records["status"] == "dead"
    # Among pensions in payment, one that has yet to start is a deferred member's, as it is in an extract.
    is_quotation = starts.between(day, day + pd.DateOffset(years=1))
    if is_quotation.any() and is_quotation.sum() >= starts.count() / 2:
        starts = starts.mask(is_quotation, day - pd.Timedelta(days=1))
        words = "{pensions:,} pensions that have yet to start are valued as new on {day:date}."
        findings += (Finding("quotation", words, facts={"pensions": is_quotation.sum(), "day": day}),)
    # A record of experience needs them. A list of the living does not, and its lives then have no selection.
    if starts.isna().all() or records["end_date"].isna().all():
        starts = starts.fillna(records.get("date_of_birth", starts)).fillna(pd.Timestamp(date.min))
    status = records["status"].mask(is_dead & (records["end_date"] > day), "ceased")
    records = records.assign(commencement_date=starts.dt.as_unit("s"), status=status)
    return replace(extract, records=records, findings=findings)
