"""Give each record of a file its share of its life's value. Whatever is left out or assumed is said on its row."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from portmort_pipeline.basis.bases import MODEL, ValuationBasis
from portmort_pipeline.basis.effects import AMOUNT, SELECTION
from portmort_pipeline.basis.reserves import interval, model_points
from portmort_pipeline.basis.tables.choice import conditions, groups_of_rows
from portmort_pipeline.dates import Flags, decimal_years, to_dates, to_days
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.columns.records import BLANK_LEVEL
from portmort_pipeline.extracts.layout import ESCALATION_RATE, READ_FROM
from portmort_pipeline.extracts.lives.deduplication import IN_CONFLICT
from portmort_pipeline.extracts.lives.spells import Lives, in_force, with_commencements
from portmort_pipeline.extracts.reading import Extract
from portmort_pipeline.extracts.validation import reasons_unused
from portmort_pipeline.models.cells import factor_dimension
from portmort_pipeline.statistics.inference import excludes_one
from portmort_pipeline.valuation.engine import VALUE_COLUMNS

_MOST_LEVELS_NAMED = 10
_FEWEST_CLOSED_TOGETHER = 3  # fewer are the last of a list of leavers, and not a file that closes every record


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
    extract: Extract, lives: Lives, basis: ValuationBasis, youngest_death: int
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return a row for each record; the count and pension of each kind of remark; and the model points valued."""
    records, day, count = extract.records, basis.day, len(extract.records)
    _require_columns(records, basis)
    reasons, living = reasons_unused(records, extract.extract_date), in_force(with_commencements(lives), day)
    if len(living) < _FEWEST_CLOSED_TOGETHER:
        living = living[living["exit_date"] >= to_dates(day - 1)]
    fates = lives.policy_lives.set_axis(records.index[reasons.isna()]).reindex(records.index)
    is_paid = fates["life_id"].isin(living["life_id"]) & fates["in_last_pension"].eq(True)
    # Mortality goes by the whole life: its total pension, its first commencement and its largest policy's factors.
    holders = living.set_index("life_id").reindex(fates["life_id"].where(is_paid).to_numpy(np.int64, na_value=0))
    holders = holders.set_axis(records.index)
    shares = 1 / is_paid.groupby(fates["life_id"]).transform("sum").where(is_paid, 1).to_numpy(float)
    amounts = records["amount"].to_numpy(float) if "amount" in records else shares
    born = records["date_of_birth"].notna().to_numpy()
    ages = decimal_years(day) - decimal_years(np.where(born, to_days(records["date_of_birth"]), day))

    remarks = _Remarks(amounts, np.full(count, "", dtype=object), np.ones(count, dtype=bool))
    for reason in reasons.dropna().unique():
        remarks.leave_out(reasons == reason, reason)
    _leave_out_unpaid(records, fates, is_paid, day, remarks)
    _leave_out_unfit(holders, basis, remarks)
    _note_assumptions(records, day, remarks)
    _note_what_the_basis_lacks(holders, ages, basis, youngest_death, remarks)

    parts = holders.join(records.filter([ESCALATION_RATE]))
    parts = parts.assign(part_pension=np.nan_to_num(amounts), life_share=shares)[remarks.valued]
    identity = {"policy_id": records.get("policy_id", pd.Series(None, records.index, "str"))}
    table, further = pd.DataFrame(identity | {"age": np.where(born, ages, np.nan)}), {}
    points = basis.points(parts)
    for each in basis.estimate.projections:
        values = np.full((len(VALUE_COLUMNS), count), np.nan)
        if len(parts):
            values[:, remarks.valued] = np.vstack(each.values(points)[: len(VALUE_COLUMNS)])
        columns = dict(zip(VALUE_COLUMNS, values, strict=True)) | {"reserve": amounts * values[-1]}
        if each.projection == basis.projection:
            table = table.assign(**columns, basis=basis.name, projection=each.projection)
        else:
            further = {f"{each.projection}_{name}": column for name, column in columns.items() if name != "q"}
    notes = pd.Series(remarks.notes, records.index, "str")
    table = table.assign(**further, amount=amounts, note=notes.mask(notes == ""))
    table = table.join(records.filter(["row", READ_FROM, "client_id", ESCALATION_RATE]))
    counts = pd.DataFrame(remarks.counts, columns=["note", "rows", "pension", "valued"])
    counts = counts.groupby("note", sort=False, as_index=False).agg({"rows": "sum", "pension": "sum", "valued": "all"})
    return table, counts if "amount" in records else counts.assign(pension=np.nan), model_points(basis, parts)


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


def _leave_out_unpaid(
    records: pd.DataFrame, fates: pd.DataFrame, is_paid: pd.Series, day: int, remarks: _Remarks
) -> None:
    today, life = to_dates(day), fates["life_id"]
    is_dead = (records["status"] == "dead") & life.notna()
    explanations = {
        "dead": records["status"] == "dead",
        "ceased": records["end_date"] < today,
        "its holder is dead on another row": life.isin(life[is_dead]) | (fates["outcome"] == IN_CONFLICT),
        "commences on the date of valuation": records["commencement_date"] >= today,
        "an earlier version of a policy": ~is_paid,
    }
    for why, rows in explanations.items():
        remarks.leave_out(~is_paid & rows, why)


def _leave_out_unfit(holders: pd.DataFrame, basis: ValuationBasis, remarks: _Remarks) -> None:
    if basis.name != MODEL:
        groups = groups_of_rows(basis.settings.reference_tables, holders)
        covered = np.any([np.zeros(len(holders), dtype=bool), *(group.rows for group in groups)], axis=0)
        remarks.leave_out(~covered, "no reference table fits")
    elif AMOUNT in basis.effects.terms:
        remarks.leave_out(np.isnan(remarks.amounts), "no amount")


def _note_assumptions(records: pd.DataFrame, day: int, remarks: _Remarks) -> None:
    remarks.note(np.full(len(records), "amount" not in records), "no amount, so each life is valued for 1 a year")
    remarks.note(np.isnan(remarks.amounts), "no amount, so no reserve")
    remarks.note(records["end_date"] > to_dates(day), "ends later, but valued for life")
    remarks.note(records["end_date"] < to_dates(day - 1), "closed with every other record, so taken as in force")


def _note_what_the_basis_lacks(
    holders: pd.DataFrame, ages: np.ndarray, basis: ValuationBasis, youngest_death: int, remarks: _Remarks
) -> None:
    def column(name: str) -> pd.Series:
        return holders.get(name, pd.Series(BLANK_LEVEL, holders.index)).fillna(BLANK_LEVEL)

    tables, terms = basis.settings.reference_tables if basis.name != MODEL else {}, basis.effects.terms
    for name in dict.fromkeys(name for choice in tables.values() for name in choice.where):
        remarks.note(column(name) == BLANK_LEVEL, f"no {name}, so on the general table")
    for group in groups_of_rows(tables, holders):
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
        is_undated = holders["commencement_date"] == holders["date_of_birth"]
        remarks.note(is_undated, "no commencement_date, so valued with no selection")
    if basis.name == MODEL:
        remarks.note(ages < youngest_death, f"under {youngest_death}, where the model has no deaths")
