"""Value each record of a file. Whatever is left out or assumed is said on its row, and counted."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from portmort_pipeline.basis.tables.groups import conditions, groups_of_rows
from portmort_pipeline.basis.valuation.bases import ValuationBasis
from portmort_pipeline.basis.valuation.survival import LAST_AGE, VALUE_COLUMNS
from portmort_pipeline.dates import Flags, decimal_years, to_dates, to_days
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.columns.records import BLANK_LEVEL
from portmort_pipeline.extracts.layout import READ_FROM, Matching
from portmort_pipeline.extracts.lives.matching import match_lives

_MOST_LEVELS_NAMED = 10


@dataclass
class _Remarks:
    """A row keeps the first reason for leaving it out, or else all that is assumed of it."""

    amounts: np.ndarray
    notes: np.ndarray
    valued: Flags
    counts: list[tuple[str, int, float, bool]] = field(default_factory=list)

    def leave_out(self, rows: pd.Series | Flags, why: str) -> None:
        self.note(rows := np.asarray(rows) & self.valued, why, is_valued=False)
        self.valued = self.valued & ~rows

    def note(self, rows: pd.Series | Flags, what: str, is_valued: bool = True) -> None:
        if (rows := np.asarray(rows) & self.valued).any():
            earlier = self.notes[rows]
            self.notes[rows] = np.where(earlier == "", what, earlier + "; " + what) if is_valued else what
            self.counts.append((what, int(rows.sum()), float(np.nansum(self.amounts[rows])), is_valued))


def value_records(
    records: pd.DataFrame, basis: ValuationBasis, day: int, matching: Matching
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each record; and the count and pension of each kind of remark."""
    _require_columns(records, basis)
    count = len(records)
    amounts = records["amount"].to_numpy(float) if "amount" in records else np.ones(count)
    born = records["date_of_birth"].notna().to_numpy()
    ages = decimal_years(day) - decimal_years(np.where(born, to_days(records["date_of_birth"]), day))
    remarks = _Remarks(amounts, np.full(count, "", dtype=object), np.ones(count, dtype=bool))
    _leave_out_unfit(records, ages, basis, day, remarks)
    _note_assumptions(records, ages, basis, day, remarks)

    members = _as_lives(records[remarks.valued], basis, matching)
    identity = {"policy_id": records.get("policy_id", pd.Series(None, records.index, "str"))}
    table, further = pd.DataFrame(identity | {"age": np.where(born, ages, np.nan)}), {}
    for projection in basis.projections:
        values = np.full((count, len(VALUE_COLUMNS)), np.nan)
        if len(members):
            values[remarks.valued] = basis.values(members, day, projection)
        columns = dict(zip(VALUE_COLUMNS, values.T, strict=True)) | {"reserve": amounts * values[:, -1]}
        if projection == basis.main_projection:
            table = table.assign(**columns, basis=basis.name, projection=projection)
        else:
            further = {f"{projection}_{name}": column for name, column in columns.items() if name != "q"}
    notes = pd.Series(remarks.notes, records.index, "str")
    table = table.assign(**further, amount=amounts, note=notes.mask(notes == ""))
    table = table.join(records.filter(["row", READ_FROM]))
    counts = pd.DataFrame(remarks.counts, columns=["note", "rows", "pension", "valued"])
    counts = counts.groupby("note", sort=False, as_index=False).agg({"rows": "sum", "pension": "sum", "valued": "all"})
    return table, counts if "amount" in records else counts.assign(pension=np.nan)


def _require_columns(records: pd.DataFrame, basis: ValuationBasis) -> None:
    if basis.model:
        needed = ["gender"] * ("gender" in basis.model.factors) + ["amount"] * basis.model.has_amount
    else:
        needed = ["gender"] * all("gender" in conditions(*each) for each in basis.tables.items())
    if missing := [name for name in ("date_of_birth", *needed) if name not in records]:
        raise ExtractError(
            f"The basis depends on {missing[0]}, and the file has none. Add that column, or name it in the settings: "
            f'columns = {{ {missing[0]} = "..." }}'
        )


def _leave_out_unfit(
    records: pd.DataFrame, ages: np.ndarray, basis: ValuationBasis, day: int, remarks: _Remarks
) -> None:
    for problem in records["problem"].dropna().unique():
        remarks.leave_out(records["problem"] == problem, problem)
    remarks.leave_out(records["is_copy"], "an exact copy of an earlier row")
    # Many extracts close every record on their own date, or on the day before.
    for status, first_day_in_force in (("dead", day + 1), ("ceased", day - 1)):
        in_force = records["end_date"] >= to_dates(first_day_in_force)
        remarks.leave_out((records["status"] == status) & ~in_force, status)
    remarks.leave_out(records["status"].isna(), "status is blank or unknown")
    remarks.leave_out(records["date_of_birth"].isna(), "no date_of_birth")
    remarks.leave_out((ages < 0) | (ages >= LAST_AGE), f"age is not between 0 and {LAST_AGE}")
    remarks.leave_out(remarks.amounts < 0, "amount is negative")
    covered = np.zeros(len(ages), dtype=bool)
    for group in groups_of_rows(basis.tables, records):
        covered |= group.rows
    if "gender" in records:
        needs_gender = "gender" in basis.model.factors if basis.model else ~covered
        remarks.leave_out(records["gender"].isna() & needs_gender, "no gender")
    if basis.model is None:
        remarks.leave_out(~covered, "no reference table fits")
    elif basis.model.has_amount:
        remarks.leave_out(np.isnan(remarks.amounts), "no amount")


def _note_assumptions(
    records: pd.DataFrame, ages: np.ndarray, basis: ValuationBasis, day: int, remarks: _Remarks
) -> None:
    everyone, model = np.ones(len(records), dtype=bool), basis.model
    remarks.note(everyone & ("amount" not in records), "no amount, so valued for 1 a year")
    remarks.note(np.isnan(remarks.amounts), "no amount, so no reserve")
    if "policy_id" in records:
        ids = records["policy_id"].where(remarks.valued)
        remarks.note(ids.notna() & ids.duplicated(keep=False), "policy_id is on several rows, and each is valued")
    remarks.note(records["commencement_date"] > to_dates(day), "commences later, but valued as in payment")
    remarks.note(
        (records["status"] != "alive") & (records["end_date"] > to_dates(day)), "ends later, but valued for life"
    )
    if model is None:
        for name in dict.fromkeys(name for choice in basis.tables.values() for name in choice.where):
            blank = records[name].isna() | (records[name] == BLANK_LEVEL) if name in records else everyone
            remarks.note(blank, f"no {name}, so on the general table")
        for group in groups_of_rows(basis.tables, records):
            remarks.note(group.rows & (ages < group.table.exact_ages[0]), f"younger than {group.table.name} begins")
        return
    for name in model.factors:
        column = records.get(name, pd.Series(BLANK_LEVEL, records.index))
        unknown = model.levels(name, column)[1] & remarks.valued
        levels = column[unknown].value_counts().index[:_MOST_LEVELS_NAMED]
        for level in levels:
            what = f"no {name}" if level == BLANK_LEVEL else f"{name} '{level}' is unknown to the model"
            remarks.note(column == level, f"{what}, so valued as the baseline")
        remarks.note(unknown & ~column.isin(levels), f"another unknown {name}, so valued as the baseline")
    if model.has_selection:
        remarks.note(records["commencement_date"].isna(), "no commencement_date, so valued with no selection")
    remarks.note(ages < basis.youngest_age, f"under {basis.youngest_age}, where the model has no deaths")


def _as_lives(policies: pd.DataFrame, basis: ValuationBasis, matching: Matching) -> pd.DataFrame:
    """A model's amount is the whole of a life's pension, and its selection runs from the first policy."""
    if basis.model is None or policies.empty:
        return policies
    by_life = policies.groupby(match_lives(policies, matching).life)
    policies = policies.assign(commencement_date=by_life["commencement_date"].transform("min"))
    return policies.assign(amount=by_life["amount"].transform("sum")) if "amount" in policies else policies
