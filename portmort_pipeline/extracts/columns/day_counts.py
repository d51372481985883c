"""Dates written as a number of days: Excel's from 1900 or 1904, or SAS's from 1960."""

import numpy as np

from portmort_pipeline.dates import Flags
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.columns.date_forms import NO_DAY, Reading, serial_reading
from portmort_pipeline.extracts.columns.date_texts import DateTexts
from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.layout import DAY_COUNTS, EXCEL_1900, EXCEL_1904, SAS

_DAYS_BETWEEN_EXCEL_EPOCHS = 1462
_LEAST_SHARE_OF_BIRTHS = 0.9  # that an epoch must be able to read


def read_day_counts(
    texts: DateTexts, among: Flags, known: str | None, latest_day: int, decisions: Decisions
) -> Reading:
    """`known` is a workbook's own epoch. Otherwise it is 1900 only if 1904 would put an event in the future."""
    readings = {epoch: _by_column(texts, among, epoch) for epoch in DAY_COUNTS}
    reading, numbers = readings[known or EXCEL_1900], readings[SAS].valid | readings[EXCEL_1900].valid
    are_slips = texts.rows @ numbers <= texts.rows.sum() // 20  # among dates of another form
    if not reading.valid.any() or (are_slips and known is None):
        return Reading.of(np.full(len(among), NO_DAY))
    births, events = (numbers & ((texts.column == "date_of_birth") == each) for each in (True, False))
    past = {epoch: each.valid & (each.days <= latest_day) for epoch, each in readings.items()}
    possible = [
        epoch
        for epoch in DAY_COUNTS
        if texts.rows @ (past[epoch] & births) >= _LEAST_SHARE_OF_BIRTHS * texts.rows @ births
        and texts.rows @ (past[epoch] & events) >= texts.rows @ events / 2  # end dates may be still to come
    ]
    if known:  # it says nothing of numbers that were pasted into the workbook
        is_doubtful = SAS in possible and bool(events.any()) and not are_slips
    else:
        latest_event = reading.days[events & past[EXCEL_1900]].max(initial=NO_DAY)
        is_doubtful = latest_event <= latest_day - _DAYS_BETWEEN_EXCEL_EPOCHS
    if is_doubtful:
        raise _unknown_epoch(texts, numbers, possible or [EXCEL_1900], decisions)
    decisions.tell("Dates", f"Excel's serial numbers, counted from {1904 if known == EXCEL_1904 else 1900}")
    return reading


def _by_column(texts: DateTexts, among: Flags, epoch: str) -> Reading:
    own = [serial_reading(texts.values.where(among & (texts.column == name), ""), epoch) for name in texts.places]
    return Reading.of(np.max([each.days for each in own], axis=0))


def _unknown_epoch(texts: DateTexts, numbers: Flags, possible: list[str], decisions: Decisions) -> ExtractError:
    decisions.questions.append(choices := " or ".join(f'date_format = "{epoch}"' for epoch in possible))
    return ExtractError(
        f"a date such as {texts.example(numbers)} is a number of days, from a day that the file does not show. Excel "
        f"counts from 1900 or 1904, and SAS from 1960. Say which in the settings: {choices}"
    )
