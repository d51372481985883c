"""The last guard on the basis: a figure that no portfolio could have is withheld, whatever caused it."""

import numpy as np
import pandas as pd

from portmort_pipeline.cautions import ACTUAL_EXPECTED, VALUES, Caution, Figure
from portmort_pipeline.statistics.intervals import is_beyond_chance
from portmort_pipeline.thresholds import (
    FASTEST_IMPROVEMENT,
    FEW_TO_SHOW_A_GAP,
    POSSIBLE_LIFE_EXPECTANCY_AT_65,
    POSSIBLE_MULTIPLE_OF_A_TABLE,
)

_PERCENTAGES = ["percentage", "percentage_low", "percentage_high"]
Tables = dict[str, pd.DataFrame]


def plausible_basis(tables: Tables, has_members: bool) -> tuple[Tables, list[Caution]]:
    """The tables with absurd figures made null, and why."""
    tables, found = dict(tables), list[Caution]()
    at_65 = tables["rates"]["life_expectancy"][tables["rates"]["age"] == 65]
    if absurd := not at_65.between(*POSSIBLE_LIFE_EXPECTANCY_AT_65).all():
        text = (
            "The model gives a life expectancy at 65 that no portfolio could have, so its rates and reserves are "
            "withheld. Check for missing deaths or missing survivors, and whether old ages have enough deaths."
        )
        found.append(Caution(text, VALUES, withholds=True))
        tables["rates"] = _blank(tables["rates"], ["q", "hazard", "life_expectancy", "annuity_factor"])
        tables |= {name: tables[name].iloc[:0] for name in ("basis_curves", "basis_terms")}
    if absurd or not has_members:
        tables["reserves"] = _blank(tables["reserves"], ["reserve", "low", "high", *_PERCENTAGES])
        tables |= {name: tables[name].iloc[:0] for name in ("mis_estimation", "equivalent_reserve")}
    if not has_members:
        tables["reserves"] = tables["reserves"].assign(lives=0, pension=0.0)

    cells = tables["actual_expected"]
    compared = cells["against"] == "reference"
    overall = cells["ratio"][compared & (cells["dimension"] == "all") & (cells["weighting"] == "lives")]
    if not overall.between(*POSSIBLE_MULTIPLE_OF_A_TABLE).all():
        text = (
            "Deaths are under a tenth of the reference table's, or over ten times them, so the comparisons with it are "
            "withheld. Check the table, and check for missing deaths or missing survivors."
        )
        found.append(Caution(text, ACTUAL_EXPECTED, withholds=True))
        for name in ("actual_expected", "actual_expected_two_way"):
            tables[name] = _blank(tables[name], ["ratio", "low", "high"], tables[name]["against"] == "reference")
        on_table = ["expected_on_table", "pension_expected_on_table"]
        tables["experience_cells"] = _blank(tables["experience_cells"], on_table)
        tables["reserves"] = _blank(tables["reserves"], _PERCENTAGES)
        tables["equivalent_reserve"] = tables["equivalent_reserve"].iloc[:0]
    for name in [name for name in ("reserves", "equivalent_reserve") if len(tables[name])]:
        multiple = tables[name]["percentage"].astype(float) / 100
        beyond = (multiple < POSSIBLE_MULTIPLE_OF_A_TABLE[0]) | (multiple > POSSIBLE_MULTIPLE_OF_A_TABLE[1])
        tables[name] = _blank(tables[name], _PERCENTAGES, beyond)
        if name == "reserves" and beyond.any():
            text = "An equivalent percentage is under 10 or over 1,000, and is withheld."
            found.append(Caution(text, VALUES, advice="The deaths may be too few."))
    return tables, found


def plausible_credibility(table: pd.DataFrame) -> tuple[pd.DataFrame, list[Caution]]:
    """A scheme with next to no deaths keeps its scaling, which is mostly the prior, though it may be marked."""
    whole = table[table["group"] == "all"].iloc[0]
    lowest, highest = POSSIBLE_MULTIPLE_OF_A_TABLE
    if lowest <= whole["ratio"] <= highest:
        return table, []
    text = "Deaths are under a tenth of the reference table's, or over ten times them"
    advice = "Check the table, and check for missing deaths or survivors."
    if max(whole["deaths"], whole["expected"]) < FEW_TO_SHOW_A_GAP:
        if not is_beyond_chance(whole["deaths"], whole["expected"]):
            return table, []
        return table, [Caution(f"{text}, which chance cannot explain.", [Figure.CREDIBILITY], advice=advice)]
    caution = Caution(f"{text}, so the table is not scaled.", [Figure.CREDIBILITY], True, advice)
    return _blank(table, ["ratio", "weight", "percentage", "low", "high", "applied"]), [caution]


def plausible_improvements(rates: pd.DataFrame) -> pd.DataFrame:
    """A change so fast is chance, a shock or missing deaths, and no improvement."""
    absurd = ~(rates["rate"].abs() <= FASTEST_IMPROVEMENT)
    return _blank(rates, ["rate", "std_error", "low", "high"], absurd).assign(ordinary=rates["ordinary"] & ~absurd)


def improvement_cautions(rates: pd.DataFrame | None) -> list[Caution]:
    if rates is None or not rates["rate"].isna().any():
        return []
    text = f"Changes of over {FASTEST_IMPROVEMENT:.0%} a year are left blank, as they are chance or a shock."
    return [Caution(text, [Figure.IMPROVEMENTS])]


def _blank(table: pd.DataFrame, columns: list[str], rows: pd.Series | None = None) -> pd.DataFrame:
    if rows is not None and not rows.any():
        return table
    return table.assign(
        **{name: np.nan if rows is None else table[name].astype(float).mask(rows) for name in columns if name in table}
    )
