"""Give the text of each column its type and meaning."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from portmort_pipeline.dates import to_dates
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.columns.amounts import as_amounts
from portmort_pipeline.extracts.columns.codes import as_genders, as_statuses
from portmort_pipeline.extracts.columns.date_meanings import settle_dates
from portmort_pipeline.extracts.columns.date_order import read_dates
from portmort_pipeline.extracts.columns.names import identity_codes
from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.formats.cells import shape_of
from portmort_pipeline.extracts.layout import DATES, KNOWN_COLUMNS, Layout

BLANK_LEVEL = "(blank)"
MOST_LEVELS = 100


def typed_records(
    text: Mapping[str, pd.Series],
    headers: Mapping[str, str],
    layout: Layout,
    serial_format: str | None,
    latest_day: int,
    decisions: Decisions,
) -> pd.DataFrame:
    """`problem` says why a record could not be read. `latest_day` is the extract date, or today."""
    ids = {name: text[name] for name in ("policy_id", "client_id") if name in text}
    records = pd.DataFrame(ids | identity_codes(text), index=text["commencement_date"].index)
    dated = {name: text[name] for name in DATES if name in text}
    dates = read_dates(
        dated, headers, {name: layout.format_of(name) for name in dated}, serial_format, latest_day, decisions
    )
    unreadable = {name: pd.Series(column.unreadable) for name, column in dates.items()}
    if "amount" in text:
        records["amount"], unreadable["amount"] = as_amounts(
            text["amount"], headers["amount"], layout.decimal_mark, decisions
        )
    records["problem"] = _problems(unreadable, text, headers)
    if "gender" in text:
        records["gender"] = as_genders(text["gender"], headers["gender"], layout.genders, decisions)
    dead = np.zeros(len(records), dtype=bool)
    if "status" in text:
        records["status"] = as_statuses(text["status"], headers["status"], layout.statuses, decisions)
        dead = (records["status"] == "dead").to_numpy()
    for name, days in settle_dates(dates, headers, dead, latest_day, layout.earliest_birth_year, decisions).items():
        records[name] = to_dates(days)

    if "status" in text and not (records["status"] == "alive").any():  # a column of reasons for leaving
        never_left = records.filter(["end_date", "date_of_death"]).isna().all(axis=1)
        records["status"] = records["status"].mask(
            text["status"].isna() & records["status"].isna() & never_left, "alive"
        )
    if "date_of_death" in text:
        records = _apply_date_of_death(records, records["date_of_death"].notna() | unreadable["date_of_death"])

    for name in [name for name in text if name not in KNOWN_COLUMNS]:
        records[name] = text[name].fillna(BLANK_LEVEL)
        if (levels := records[name].nunique()) > MOST_LEVELS:
            raise ExtractError(f"factor '{name}' has {levels:,} levels. Group them into at most {MOST_LEVELS}.")
    return records


def _problems(
    unreadable: Mapping[str, pd.Series], text: Mapping[str, pd.Series], headers: Mapping[str, str]
) -> pd.Series:
    problem = pd.Series(None, index=text["commencement_date"].index, dtype="str")
    for name, rows in unreadable.items():
        if not (count := int(rows.sum())):
            continue
        if count > max(2, text[name].count() / 2) or count == text[name].count():
            remedy = (
                'Write amounts as plain numbers, or leave them out in the settings: columns = { amount = "" }'
                if name == "amount"
                else 'Write dates as YYYY-MM-DD, or give their form in the settings: date_format = "%d/%m/%Y"'
            )
            shape = shape_of(text[name][rows].iloc[0])
            raise ExtractError(f"{count:,} values in column '{headers[name]}' cannot be read (form: {shape}). {remedy}")
        if name != "notification_date":  # the death counts without it
            problem[rows & problem.isna()] = f"{name} is not a {'number' if name == 'amount' else 'possible date'}"
    return problem


def _apply_date_of_death(records: pd.DataFrame, has_death: pd.Series) -> pd.DataFrame:
    death = records["date_of_death"]
    end = records.get("end_date", pd.Series(pd.NaT, index=records.index, dtype=death.dtype))
    stated = records.get("status", pd.Series(np.where(end.isna(), "alive", "ceased"), dtype="str"))
    died = has_death & ((stated == "dead") | ~(end < death))  # a death after the policy ceased was not observed
    problem = records["problem"]
    if "status" in records:
        contradiction = died & (stated == "alive") & problem.isna()
        problem = problem.mask(contradiction, "alive, but with a date_of_death")
    return records.drop(columns="date_of_death").assign(
        end_date=end.mask(died, death), status=stated.mask(died, "dead"), problem=problem
    )
