"""Value each record of a file. Whatever is left out or assumed is said on its row, and counted."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from portmort_pipeline.basis.bases import MODEL, TABLE, ValuationBasis
from portmort_pipeline.basis.effects import AMOUNT, SELECTION
from portmort_pipeline.basis.reserves import interval, model_points
from portmort_pipeline.basis.tables.groups import conditions, groups_of_rows
from portmort_pipeline.dates import Flags, decimal_years, to_dates, to_days
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.columns.records import BLANK_LEVEL
from portmort_pipeline.extracts.layout import READ_FROM, Matching
from portmort_pipeline.extracts.lives.matching import match_lives
from portmort_pipeline.models.diagnostics.cells import factor_dimension
from portmort_pipeline.statistics.intervals import excludes_one
from portmort_pipeline.valuation.engine import VALUE_COLUMNS
from portmort_pipeline.valuation.steps import LAST_AGE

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
    records: pd.DataFrame, basis: ValuationBasis, matching: Matching, youngest_death: int
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return a row for each record; the count and pension of each kind of remark; and the model points valued."""
    day = basis.day
    _require_columns(records, basis)
    count = len(records)
    amounts = records["amount"].to_numpy(float) if "amount" in records else np.ones(count)
    born = records["date_of_birth"].notna().to_numpy()
    ages = decimal_years(day) - decimal_years(np.where(born, to_days(records["date_of_birth"]), day))
    remarks = _Remarks(amounts, np.full(count, "", dtype=object), np.ones(count, dtype=bool))
    _leave_out_unfit(records, ages, basis, day, remarks)
    _note_assumptions(records, day, remarks)
    _note_what_the_basis_lacks(records, ages, basis, youngest_death, remarks)

    members = _as_lives(records[remarks.valued], basis, matching)
    identity = {"policy_id": records.get("policy_id", pd.Series(None, records.index, "str"))}
    table, further = pd.DataFrame(identity | {"age": np.where(born, ages, np.nan)}), {}
    points = basis.points(members)
    for each in basis.estimate.projections:
        values = np.full((len(VALUE_COLUMNS), count), np.nan)
        if len(members):
            values[:, remarks.valued] = np.vstack(each.values(points)[: len(VALUE_COLUMNS)])
        columns = dict(zip(VALUE_COLUMNS, values, strict=True)) | {"reserve": amounts * values[-1]}
        if each.projection == basis.projection:
            table = table.assign(**columns, basis=basis.name, projection=each.projection)
        else:
            further = {f"{each.projection}_{name}": column for name, column in columns.items() if name != "q"}
    notes = pd.Series(remarks.notes, records.index, "str")
    table = table.assign(**further, amount=amounts, note=notes.mask(notes == ""))
    table = table.join(records.filter(["row", READ_FROM]))
    counts = pd.DataFrame(remarks.counts, columns=["note", "rows", "pension", "valued"])
    counts = counts.groupby("note", sort=False, as_index=False).agg({"rows": "sum", "pension": "sum", "valued": "all"})
    counts = counts if "amount" in records else counts.assign(pension=np.nan)
    return table, counts, model_points(basis, members, np.nan_to_num(amounts[remarks.valued]))


def _require_columns(records: pd.DataFrame, basis: ValuationBasis) -> None:
    if basis.name == MODEL:
        needed = ["gender"] * ("gender" in basis.factors) + ["amount"] * (AMOUNT in basis.effects.terms)
    else:
        needed = ["gender"] * all("gender" in conditions(*each) for each in basis.settings.reference_tables.items())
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
    for group in groups_of_rows(basis.settings.reference_tables, records):
        covered |= group.rows
    if "gender" in records:
        needs_gender = "gender" in basis.factors if basis.name == MODEL else ~covered
        remarks.leave_out(records["gender"].isna() & needs_gender, "no gender")
    if basis.name != MODEL:
        remarks.leave_out(~covered, "no reference table fits")
    elif AMOUNT in basis.effects.terms:
        remarks.leave_out(np.isnan(remarks.amounts), "no amount")


def _note_assumptions(records: pd.DataFrame, day: int, remarks: _Remarks) -> None:
    everyone = np.ones(len(records), dtype=bool)
    remarks.note(everyone & ("amount" not in records), "no amount, so valued for 1 a year")
    remarks.note(np.isnan(remarks.amounts), "no amount, so no reserve")
    if "policy_id" in records:
        ids = records["policy_id"].where(remarks.valued)
        remarks.note(ids.notna() & ids.duplicated(keep=False), "policy_id is on several rows, and each is valued")
    remarks.note(records["commencement_date"] > to_dates(day), "commences later, but valued as in payment")
    remarks.note(
        (records["status"] != "alive") & (records["end_date"] > to_dates(day)), "ends later, but valued for life"
    )


def _note_what_the_basis_lacks(
    records: pd.DataFrame, ages: np.ndarray, basis: ValuationBasis, youngest_death: int, remarks: _Remarks
) -> None:
    def column(name: str) -> pd.Series:
        return records.get(name, pd.Series(BLANK_LEVEL, records.index)).fillna(BLANK_LEVEL)

    tables, terms = basis.settings.reference_tables if basis.name != MODEL else {}, basis.effects.terms
    for name in dict.fromkeys(name for choice in tables.values() for name in choice.where):
        remarks.note(column(name) == BLANK_LEVEL, f"no {name}, so on the general table")
    for group in groups_of_rows(tables, records):
        remarks.note(group.rows & (ages < group.table.exact_ages[0]), f"younger than {group.table.name} begins")
    for name in basis.factors:
        term, own = terms[factor_dimension(name)], column(name)
        usual = f"so valued as the {'average' if term.values[0].any(axis=1).all() else 'baseline'}"
        unknown = (term.places(own) < 0) & remarks.valued
        levels = own[unknown].value_counts().index[:_MOST_LEVELS_NAMED]
        for level in levels:
            what = f"no {name}" if level == BLANK_LEVEL else f"{name} '{level}' is unknown to the model"
            remarks.note(own == level, f"{what}, {usual}")
        remarks.note(unknown & ~own.isin(levels), f"another unknown {name}, {usual}")
    if SELECTION in terms and excludes_one(*map(float, interval(np.exp(terms[SELECTION].values[:, 0, 0])))):
        remarks.note(records["commencement_date"].isna(), "no commencement_date, so valued with no selection")
    if basis.name == MODEL:
        remarks.note(ages < youngest_death, f"under {youngest_death}, where the model has no deaths")


def _as_lives(policies: pd.DataFrame, basis: ValuationBasis, matching: Matching) -> pd.DataFrame:
    """A fitted basis's amount is the whole of a life's pension, and its selection runs from the first policy."""
    if basis.name == TABLE or policies.empty:
        return policies
    by_life = policies.groupby(match_lives(policies, matching).life)
    policies = policies.assign(commencement_date=by_life["commencement_date"].transform("min"))
    return policies.assign(amount=by_life["amount"].transform("sum")) if "amount" in policies else policies
