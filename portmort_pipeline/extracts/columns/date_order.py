"""Read all of a file's dates together, so that the order of day and month, or the epoch, is settled once."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Flags, Ints
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.audit import Decisions
from portmort_pipeline.extracts.columns import date_forms
from portmort_pipeline.extracts.columns.date_forms import (
    NO_DAY,
    ORDERS,
    Reading,
    serial_reading,
    slipped_a_day,
    without_time,
)
from portmort_pipeline.extracts.formats.cells import NO_VALUE, shape_of
from portmort_pipeline.extracts.layout import DAY_COUNTS, EXCEL_1900, EXCEL_1904, SAS

_NO_DATE = (
    r"[0 ./:-]*|9{2,4}[-/.]?99[-/.]?9{2,4}|0001[-/.]?01[-/.]?01|0?1[-/.]0?1[-/.]0001"
    r"|0?0[-/.]0?1[-/.]1900|0?1[-/.]0?0[-/.]1900|1900-01-00"  # the last three are Excel's zero
)

_DAYS_BETWEEN_EXCEL_EPOCHS = 1462
_LEAST_SHARE_OF_BIRTHS = 0.9  # that an epoch must be able to read

_FAR_FUTURE = r".*(?:9999|2999|4712).*"
_CODES = {"d": "%d", "m": "%m", "y": "%Y"}


class DateTexts:
    def __init__(self, text: Mapping[str, pd.Series], headers: Mapping[str, str]) -> None:
        timed = {name: _distinct(column) for name, column in text.items()}
        slipped = slipped_a_day({name: (values, _counts(places, values)) for name, (places, values) in timed.items()})
        self.headers, self.places, found = headers, dict[str, Ints](), []
        self.slipped = {name: np.append(own, False)[timed[name][0]] for name, own in slipped.items() if own.any()}
        for name, (places, with_times) in timed.items():
            merged, values = _distinct(without_time(with_times))
            self.places[name] = np.append(merged, -1)[places]
            found.append(values)
        self.values = pd.concat(found, ignore_index=True)
        self.column = np.repeat(list(text), [len(values) for values in found])
        self.rows = np.concatenate([_counts(*each) for each in zip(self.places.values(), found, strict=True)])
        self.none = (self.values.str.fullmatch(_NO_DATE) | self.values.str.lower().isin(NO_VALUE)).to_numpy(bool)

    def example(self, among: Flags) -> str:
        """A date of birth is shown only by its shape."""
        place = int((among * (1 + (self.column != "date_of_birth"))).argmax())
        name, value = self.column[place], self.values[place]
        return f"{shape_of(value) if name == 'date_of_birth' else value} in column '{self.headers[name]}'"

    def in_most_of_column(self, among: Flags) -> Flags:
        """Return `among`, but only in the columns where it marks most of the dates."""
        most = [
            name
            for name in self.places
            if self.rows @ (among & (self.column == name)) > 0.9 * self.rows @ (~self.none & (self.column == name))
        ]
        return among & np.isin(self.column, most)


def _distinct(column: pd.Series) -> tuple[Ints, pd.Series]:
    places, values = pd.factorize(column)
    return places, pd.Series(values, dtype="str")


def _counts(places: Ints, values: pd.Series) -> Ints:
    return np.bincount(places + 1, minlength=len(values) + 1)[1:]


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


@dataclass(frozen=True)
class DateColumn:
    days: Ints  # NO_DAY where blank, marked as none, or unreadable
    no_century: Flags
    no_day: Flags
    unreadable: Flags


def read_dates(
    text: Mapping[str, pd.Series],
    headers: Mapping[str, str],
    formats: Mapping[str, str | None],
    serial_format: str | None,
    latest_day: int,
    decisions: Decisions,
) -> dict[str, DateColumn]:
    """`formats` are those that the settings give. `latest_day` is the extract date, or today."""
    texts = DateTexts(text, headers)
    plain, undecided = date_forms.plain_reading(texts.values), ~texts.none
    reading = nothing = Reading.of(np.full(len(undecided), NO_DAY))
    for name, date_format in formats.items():
        if date_format:
            reading = reading.otherwise(
                date_forms.format_reading(texts.values.where(texts.column == name, ""), date_format)
            )
            undecided &= (texts.column != name) | (not date_forms.has_day(date_format))
    if told := ", ".join(dict.fromkeys(filter(None, formats.values()))):
        decisions.tell("Dates", f"{told}, as the settings say")
    if (written := plain.valid & ~reading.valid).any():
        decisions.tell("Dates", f"in an order that is plain from their form, such as {texts.example(written)}")
    reading = reading.otherwise(plain)

    found = []  # the format of each kind of date that needed a decision; None if no one format would do
    for patterns in date_forms.FAMILIES.values():
        if (open_ := undecided & ~reading.valid).any():
            values = texts.values.where(open_, "")
            readings = {order: date_forms.pattern_reading(values, pattern) for order, pattern in patterns.items()}
            if order := _decide_order(texts, readings, decisions):
                _refuse_if_half_converted(texts, plain, readings[order])
                reading = reading.otherwise(readings[order])
                found.append(_one_format(texts, order, readings[order]))
    if (open_ := ~texts.none & ~reading.valid).any():
        values = texts.values.where(open_, "")
        short = date_forms.plain_reading(values, date_forms.SHORT_MONTH_FORMS)
        reading = reading.otherwise(date_forms.plain_reading(values, date_forms.MONTH_FORMS))
        reading = reading.otherwise(short.where(texts.in_most_of_column(short.valid), nothing))
    if (open_ := ~texts.none & ~reading.valid & (undecided | bool(serial_format))).any():
        counted = read_day_counts(texts, open_, serial_format, latest_day, decisions)
        reading = reading.otherwise(counted)
        found += [None] * bool(counted.valid.any() and not serial_format)
    if len(found) == 1 and found[0] and not any(formats.values()):
        decisions.settings["date_format"] = found[0]

    none = texts.none | (~reading.valid & texts.values.str.fullmatch(_FAR_FUTURE).to_numpy(bool) & (texts.rows > 2))
    if formats.get("date_of_birth") == SAS:  # its 0 is a real birthday
        none &= ~(reading.valid & (texts.column == "date_of_birth"))
    return {name: _by_row(texts, name, reading.where(~none, nothing), none, decisions) for name in texts.places}


def _by_row(texts: DateTexts, name: str, reading: Reading, none: Flags, decisions: Decisions) -> DateColumn:
    own, places = texts.column == name, texts.places[name]
    days = np.append(reading.days[own], NO_DAY)[places]
    if name in texts.slipped:
        days += (slipped := texts.slipped[name] & (days != NO_DAY))
        told = f"{slipped.sum():,} times in '{texts.headers[name]}' are local midnights stored as UTC"
        decisions.tell("Dates", f"{told}, and so belong to the next day")
    flags = reading.no_century, reading.no_day, ~reading.valid & ~none
    return DateColumn(days, *(np.append(each[own], False)[places] for each in flags))


def _decide_order(texts: DateTexts, readings: dict[str, Reading], decisions: Decisions) -> str | None:
    """Return the order under which most dates exist.

    It must beat each other order on the dates that tell them apart.
    """
    evidence = texts.rows * ~texts.values.str.fullmatch(_FAR_FUTURE).to_numpy(bool)
    order = max(readings, key=lambda order: (evidence @ readings[order].valid, readings[order].valid.sum()))
    best = readings[order]
    if not best.valid.any():
        return None
    for name, other in readings.items():
        support, against = evidence @ (best.valid & ~other.valid), evidence @ (other.valid & ~best.valid)
        doubtful = best.valid & other.valid & (best.days != other.days)
        if against > max(2, support / 100) or (against and support < 10 * against):
            raise ExtractError(
                f"its dates are in two orders: {texts.example(best.valid & ~other.valid)} is {ORDERS[order]}, and "
                f"{texts.example(other.valid & ~best.valid)} is {ORDERS[name]}. Export them again. If whole columns "
                'differ, give each in the settings: date_format = { date_of_birth = "%d/%m/%Y", end_date = "%m/%d/%Y" }'
            )
        if doubtful.any() and (
            not support or (support <= 2 and _all_in_one_month(best.days[doubtful], evidence[doubtful]))
        ):
            example = texts.values[int(doubtful.argmax())]
            choices = [f'date_format = "{_format(each, example, best)}"' for each in (order, name)]
            decisions.questions.append(" or ".join(choices))
            raise ExtractError(
                f"a date such as {texts.example(doubtful)} could be {ORDERS[order]} or {ORDERS[name]}, and the file's "
                f"other dates do not settle it. Say which in the settings: {' or '.join(choices)}"
            )
    decisions.tell("Dates", f"{ORDERS[order]}, such as {texts.example(best.valid)}")
    return order


def _one_format(texts: DateTexts, order: str, reading: Reading) -> str | None:
    """Return the setting that would read the same dates in the same way, if there is one."""
    date_format = _format(order, texts.values[int(reading.valid.argmax())], reading)
    again = date_forms.format_reading(texts.values[reading.valid], date_format)
    same = (again.days == reading.days[reading.valid]) | again.no_century
    return date_format if (same & (again.no_century == reading.no_century[reading.valid])).all() else None


def _format(order: str, example: str, reading: Reading) -> str:
    gap = next((mark for mark in "/.- " if mark in example), "")
    date_format = gap.join(_CODES[part] for part in order)
    return date_format.replace("%Y", "%y") if reading.no_century[reading.valid].all() else date_format


def _all_in_one_month(days: Ints, rows: Ints) -> bool:
    """Whether this order puts the dates in one month.

    That happens when every date is the 1st of a month, and a single typing error argues for the wrong order.
    """
    return bool(rows.sum() > 100 and np.bincount(date_forms.calendar_parts(days)[1], rows).max() > 0.9 * rows.sum())


def _refuse_if_half_converted(texts: DateTexts, plain: Reading, written: Reading) -> None:
    """Refuse a column whose dates are partly swapped.

    A spreadsheet set to the other order swaps the dates that it can, and leaves the rest as text.
    """
    for name in texts.places:
        converted, left = (
            date_forms.calendar_parts(each.days[each.valid & (texts.column == name)])[2] for each in (plain, written)
        )
        if min(len(converted), len(left)) >= 10 and converted.max() <= 12 < left.min():
            raise ExtractError(
                f"in column '{texts.headers[name]}' only the dates after the 12th are text, so a spreadsheet has "
                "probably swapped day and month in the rest. Use the file as it was exported."
            )
