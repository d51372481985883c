"""Reserves and specimen rates on the reference tables, as they stand and as scaled."""

from dataclasses import replace

import numpy as np
import pandas as pd

from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.tables.groups import EVERYONE, TableGroup
from portmort_pipeline.basis.valuation.bases import ValuationBasis
from portmort_pipeline.basis.valuation.on_table import table_hazards
from portmort_pipeline.basis.valuation.survival import LAST_AGE, VALUE_COLUMNS, member_values
from portmort_pipeline.dates import Floats, decimal_years


def table_reserves(
    basis: ValuationBasis, members: Members, groups: list[TableGroup], ranges: pd.DataFrame | None = None
) -> pd.DataFrame:
    """`ranges` has the `percentage`, `low` and `high` of each group. A life with no table voids the total."""
    pensions, rows = members.pensions, []
    parts = {group.name: group.rows for group in groups} | {EVERYONE: np.ones(len(pensions), dtype=bool)}

    def reserves(projection: str, percentages: dict[str, float]) -> Floats:
        return pensions * replace(basis, percentages=percentages).values(members.rows, members.day, projection)[:, -1]

    for projection in basis.projections:
        central = reserves(projection, dict(basis.percentages))
        by_group, as_a_whole = {}, {}
        if ranges is not None:
            for end, opposite, further in (("low", "high", max), ("high", "low", min)):
                own = {name: further(ranges[opposite][name], each) for name, each in basis.percentages.items()}
                scale = ranges[opposite][EVERYONE] / ranges["percentage"][EVERYONE]
                by_group[end] = reserves(projection, own)
                as_a_whole[end] = reserves(projection, {name: each * scale for name, each in basis.percentages.items()})
        for name, within in parts.items():
            values = {"reserve": central} | (as_a_whole if name == EVERYONE else by_group)
            row = {"basis": basis.name, "projection": projection, "group": name, "lives": int(within.sum())}
            rows.append(row | {column: each[within].sum() for column, each in ({"pension": pensions} | values).items()})
    return pd.DataFrame(rows)


def table_rates(basis: ValuationBasis, groups: list[TableGroup], day: int) -> pd.DataFrame:
    frames, year = [], float(decimal_years(day))
    for group in groups:
        ages, percentage = np.arange(np.ceil(group.table.exact_ages[0]), LAST_AGE), basis.percentage(group.name)
        for projection in basis.projections:
            hazards = table_hazards(group.table, percentage / 100, ages, year, projection)
            values = pd.DataFrame(member_values(ages, hazards, basis.discount_rate), columns=VALUE_COLUMNS)
            labels = {"basis": basis.name, "projection": projection, "group": group.name, "table": group.table.name}
            frames.append(values.assign(**labels, percentage=percentage, age=ages.astype(np.int64)))
    return pd.concat(frames, ignore_index=True)
