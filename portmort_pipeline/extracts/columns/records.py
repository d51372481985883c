"""Give the text of each column its type and meaning."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Ints, to_dates
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.columns.amounts import as_amounts
from portmort_pipeline.extracts.columns.codes import as_genders, as_statuses
from portmort_pipeline.extracts.columns.date_forms import NO_DAY
from portmort_pipeline.extracts.columns.date_meanings import settle_dates
from portmort_pipeline.extracts.columns.date_order import read_dates
from portmort_pipeline.extracts.columns.error_cells import without_harmless_errors
from portmort_pipeline.extracts.columns.false_births import false_births
from portmort_pipeline.extracts.columns.names import ROUNDED, standard_forms
from portmort_pipeline.extracts.columns.problems import problems
from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.layout import DATES, ENDS, IDS, KNOWN_COLUMNS, Layout, column_of

BLANK_LEVEL = "(blank)"
MOST_LEVELS = 100
BY_DATES = "by dates"  # an implied status: alive, unless the record has an end date or a date of death


def typed_records(
    text: Mapping[str, pd.Series],
    headers: Mapping[str, str],
    implied: pd.Series,
    layout: Layout,
    serial_format: str | None,
    latest_day: int,
    decisions: Decisions,
) -> pd.DataFrame:
    """`problem` says why a record could not be read.

    `implied` is the status of each record from a table with no column for it. `latest_day` is the extract date, or
    today.
    """
    stated = pd.Series(None, index=implied.index, dtype="str")
    if "status" in text:
        stated = as_statuses(text["status"], headers["status"], layout.statuses, decisions).where(implied.isna())
    text = without_harmless_errors(text, stated, headers, decisions)
    _warn_of_rounded_ids(text, headers, decisions)
    ids = {name: text[name] for name in ("policy_id", "client_id") if name in text}
    records = pd.DataFrame(ids | standard_forms(text), index=implied.index)

    dated = {name: text[name] for name in DATES if name in text}
    dates = read_dates(
        dated, headers, {name: layout.format_of(name) for name in dated}, serial_format, latest_day, decisions
    )
    unreadable = {name: pd.Series(column.unreadable) for name, column in dates.items()}
    if parts := [name for name in text if column_of(name) == "amount"]:
        cells = pd.concat([text[name] for name in parts], ignore_index=True)
        read = as_amounts(cells, " + ".join(headers[name] for name in parts), layout.decimal_mark, decisions)
        amounts, faults = (pd.DataFrame(each.to_numpy().reshape(len(parts), -1).T, columns=parts) for each in read)
        records["amount"] = amounts[parts[0]] if len(parts) == 1 else amounts.sum(axis=1, min_count=1).round(6)
        unreadable |= {name: faults[name] for name in parts}
    records["problem"] = problems(unreadable, text, headers, latest_day, decisions)
    if "gender" in text:
        records["gender"] = as_genders(text["gender"], headers["gender"], layout.genders, decisions)
    dead = (stated.fillna(implied) == "dead").to_numpy()
    days = settle_dates(dates, headers, dead, latest_day, layout.earliest_birth_year, decisions)
    records = records.assign(**{name: to_dates(own) for name, own in days.items()})
    if "date_of_birth" in days:
        records = _without_false_births(records, days, latest_day)

    has_death = pd.Series(False, index=records.index)
    if "date_of_death" in text:
        has_death = records["date_of_death"].notna() | unreadable["date_of_death"]
    never_left = records.filter(ENDS).isna().all(axis=1)
    if "status" in text and not (stated == "alive").any():  # a column of reasons for leaving
        stated = stated.mask(text["status"].isna() & stated.isna() & never_left, "alive")
    implied = implied.mask(implied == BY_DATES, "ceased").mask((implied == BY_DATES) & never_left & ~has_death, "alive")
    records["status"] = implied.fillna(stated)
    if "date_of_death" in text:
        records = _apply_date_of_death(records, has_death)

    for name in [name for name in text if column_of(name) not in KNOWN_COLUMNS]:
        records[name] = text[name].fillna(BLANK_LEVEL)
        if (levels := records[name].nunique()) > MOST_LEVELS:
            raise ExtractError(f"factor '{name}' has {levels:,} levels. Group them into at most {MOST_LEVELS}.")
    return records


def _warn_of_rounded_ids(text: Mapping[str, pd.Series], headers: Mapping[str, str], decisions: Decisions) -> None:
    for name in [name for name in IDS if name in text]:
        if rounded := int(text[name].str.contains(rf"\d[eE]\+\d\d$|^(?:{ROUNDED})$", na=False).sum()):
            decisions.warn(
                f"{rounded:,} values of {name} were turned into numbers like 4e+05, and so may not tell people apart. "
                f"Export column '{headers[name]}' as text."
            )


def _without_false_births(records: pd.DataFrame, days: Mapping[str, Ints], latest_day: int) -> pd.DataFrame:
    exits = np.min([np.where(days[name] == NO_DAY, latest_day, days[name]) for name in ENDS if name in days], axis=0)
    false = false_births(days["date_of_birth"], np.minimum(exits, latest_day))
    return records.assign(
        date_of_birth=records["date_of_birth"].mask(false),
        problem=records["problem"].mask(false & records["problem"].isna(), "date_of_birth is a zero or a bare year"),
    )


def _apply_date_of_death(records: pd.DataFrame, has_death: pd.Series) -> pd.DataFrame:
    death, status, problem = records["date_of_death"], records["status"], records["problem"]
    end = records.get("end_date", pd.Series(pd.NaT, index=records.index, dtype=death.dtype))
    died = has_death & ((status == "dead") | ~(end < death))  # a death after the policy ceased was not observed
    problem = problem.mask(died & (status == "alive") & problem.isna(), "alive, but with a date_of_death")
    return records.drop(columns="date_of_death").assign(
        end_date=end.mask(died, death), status=status.mask(died, "dead"), problem=problem
    )
