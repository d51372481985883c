"""Read all of a file's dates together, so that the order of day and month is decided once."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Flags, Ints
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.columns import date_forms as forms
from portmort_pipeline.extracts.columns.date_forms import NO_DAY, ORDERS, Reading
from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.formats.cells import NO_VALUE, shape_of
from portmort_pipeline.extracts.layout import EXCEL_1900, EXCEL_1904

_NO_DATE = (
    r"[0 ./:-]*|9{2,4}[-/.]?99[-/.]?9{2,4}|0001[-/.]?01[-/.]?01|0?1[-/.]0?1[-/.]0001"
    r"|0?0[-/.]0?1[-/.]1900|0?1[-/.]0?0[-/.]1900|1900-01-00"  # the last three are Excel's zero
)
_FAR_FUTURE = r".*(?:9999|2999|4712).*"
_DAYS_BETWEEN_EPOCHS = 1462
_CODES = {"d": "%d", "m": "%m", "y": "%Y"}


@dataclass(frozen=True)
class DateColumn:
    days: Ints  # NO_DAY where blank, marked as none, or unreadable
    no_century: Flags
    unreadable: Flags


class _Texts:
    """The distinct values of every date column, one column after another, as they are far fewer than the rows."""

    def __init__(self, text: Mapping[str, pd.Series], headers: Mapping[str, str]) -> None:
        found = {name: pd.factorize(forms.without_time(column)) for name, column in text.items()}
        self.headers, self.places = headers, {name: places for name, (places, _) in found.items()}
        self.values = pd.Series(
            np.concatenate([np.asarray(values, object) for _, values in found.values()]), dtype="str"
        )
        self.column = np.repeat(list(found), [len(values) for _, values in found.values()])
        self.rows = np.concatenate(
            [np.bincount(places + 1, minlength=len(values) + 1)[1:] for places, values in found.values()]
        )
        self.none = (self.values.str.fullmatch(_NO_DATE) | self.values.str.lower().isin(NO_VALUE)).to_numpy(bool)

    def example(self, among: Flags) -> str:
        """A date of birth is shown only by its shape."""
        place = int((among * (1 + (self.column != "date_of_birth"))).argmax())
        name, value = self.column[place], self.values[place]
        return f"{shape_of(value) if name == 'date_of_birth' else value} in column '{self.headers[name]}'"


def read_dates(
    text: Mapping[str, pd.Series],
    headers: Mapping[str, str],
    formats: Mapping[str, str | None],
    serial_format: str | None,
    latest_day: int,
    decisions: Decisions,
) -> dict[str, DateColumn]:
    """`formats` are those that the settings give. `latest_day` is the extract date, or today."""
    texts = _Texts(text, headers)
    plain, undecided = forms.plain_reading(texts.values), ~texts.none
    reading = Reading(np.full(len(undecided), NO_DAY), np.zeros(len(undecided), bool))
    for name, date_format in formats.items():
        if date_format:
            reading = reading.otherwise(forms.format_reading(texts.values.where(texts.column == name, ""), date_format))
            undecided &= texts.column != name
    if told := ", ".join(dict.fromkeys(filter(None, formats.values()))):
        decisions.tell("Dates", f"{told}, as the settings say")
    if (written := plain.valid & ~reading.valid).any():
        decisions.tell("Dates", f"in an order that is plain from their form, such as {texts.example(written)}")
    reading = reading.otherwise(plain)

    for patterns in forms.FAMILIES.values():
        if (open_ := undecided & ~reading.valid).any():
            values = texts.values.where(open_, "")
            readings = {order: forms.pattern_reading(values, pattern) for order, pattern in patterns.items()}
            if chosen := _decide_order(texts, readings, decisions):
                _refuse_if_half_converted(texts, plain, chosen)
                reading = reading.otherwise(chosen)
    if not reading.valid.all():
        serials = ~texts.none & ~reading.valid & (undecided | bool(serial_format))
        reading = reading.otherwise(_serial_dates(texts, serials, serial_format, latest_day, decisions))

    none = texts.none | (~reading.valid & texts.values.str.fullmatch(_FAR_FUTURE).to_numpy(bool) & (texts.rows > 2))
    columns = {}
    for name, places in texts.places.items():
        own = texts.column == name
        by_value = np.where(none, NO_DAY, reading.days), reading.no_century & reading.valid, ~reading.valid & ~none
        columns[name] = DateColumn(
            *(np.append(each[own], blank)[places] for each, blank in zip(by_value, (NO_DAY, False, False), strict=True))
        )
    return columns


def _decide_order(texts: _Texts, readings: dict[str, Reading], decisions: Decisions) -> Reading | None:
    """The order under which most dates exist. It must beat each other order on the dates that tell them apart."""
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
    formats = {
        _format(order, value, best) for value in texts.values[best.valid].str.replace(r"\d+", "0", regex=True).unique()
    }
    if len(formats) == 1 and len(set(best.no_century[best.valid])) == 1:
        decisions.settings["date_format"] = formats.pop()
    return best


def _format(order: str, example: str, reading: Reading) -> str:
    gap = next((mark for mark in "/.- " if mark in example), "")
    date_format = gap.join(_CODES[part] for part in order)
    return date_format.replace("%Y", "%y") if reading.no_century[reading.valid].all() else date_format


def _all_in_one_month(days: Ints, rows: Ints) -> bool:
    """Whether this order puts the dates in one month.

    That happens when every date is the 1st of a month, and a single typing error argues for the wrong order.
    """
    return bool(rows.sum() > 100 and np.bincount(forms.calendar_parts(days)[1], rows).max() > 0.9 * rows.sum())


def _refuse_if_half_converted(texts: _Texts, plain: Reading, written: Reading) -> None:
    """A spreadsheet set to the other order swaps the dates that it can, and leaves the rest as text."""
    for name in texts.places:
        converted, left = (
            forms.calendar_parts(each.days[each.valid & (texts.column == name)])[2] for each in (plain, written)
        )
        if min(len(converted), len(left)) >= 10 and converted.max() <= 12 < left.min():
            raise ExtractError(
                f"in column '{texts.headers[name]}' only the dates after the 12th are text, so a spreadsheet has "
                "probably swapped day and month in the rest. Use the file as it was exported."
            )


def _serial_dates(texts: _Texts, among: Flags, known: str | None, latest_day: int, decisions: Decisions) -> Reading:
    """Outside a workbook the epoch is 1900 only if 1904 would put a death or a commencement in the future."""
    own = [
        forms.serial_reading(texts.values.where(among & (texts.column == name), ""), known or EXCEL_1900)
        for name in texts.places
    ]
    days = np.max([each.days for each in own], axis=0)
    reading = Reading(days, own[0].no_century)
    if known is None:
        if texts.rows @ reading.valid <= texts.rows.sum() // 20:  # slips among dates of another form
            return Reading(np.full(len(days), NO_DAY), reading.no_century)
        events = days[reading.valid & (texts.column != "date_of_birth") & (days <= latest_day)]
        if events.max(initial=NO_DAY) <= latest_day - _DAYS_BETWEEN_EPOCHS:
            decisions.questions.append(choices := f'date_format = "{EXCEL_1900}" or date_format = "{EXCEL_1904}"')
            raise ExtractError(
                f"a date such as {texts.example(reading.valid)} is a number of days, from a day that the file does not "
                f"show. If it is Excel's count from 1900, or from 1904, say so in the settings: {choices}"
            )
    if reading.valid.any():
        decisions.tell("Dates", f"Excel's serial numbers, counted from {1904 if known == EXCEL_1904 else 1900}")
    return reading
