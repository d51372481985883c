"""The last guard on the basis: a figure that no portfolio could have is withheld, whatever caused it."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from portmort_pipeline.basis.bases import PERIOD
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.tables.groups import conditions, groups_of_spells
from portmort_pipeline.basis.tables.improvement import Improvement
from portmort_pipeline.cautions import ACTUAL_EXPECTED, VALUES, Caution, Figure
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.statistics.intervals import is_beyond_chance
from portmort_pipeline.thresholds import (
    FASTEST_IMPROVEMENT,
    FEW_TO_SHOW_A_GAP,
    POSSIBLE_LIFE_EXPECTANCY_AT_65,
    POSSIBLE_MULTIPLE_OF_A_TABLE,
    TOLERABLE_SHARE,
)

_PERCENTAGES = ["percentage", "percentage_low", "percentage_high"]
Tables = dict[str, pd.DataFrame]

_AGE_FEW_REACH = 100


def plausible_basis(tables: Tables, has_members: bool) -> tuple[Tables, list[Caution]]:
    """The tables with absurd figures made null, and why."""
    tables = dict(tables)
    if absurd := bool(found := _impossible_at_65(tables["rates"], "The model", VALUES)):
        tables["rates"] = _blank(tables["rates"], ["q", "hazard", "life_expectancy", "annuity_factor"])
        tables |= {name: tables[name].iloc[:0] for name in ("basis_curves", "basis_terms", "basis_effects")}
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


def impossible_rates(table_rates: pd.DataFrame) -> list[Caution]:
    return _impossible_at_65(table_rates[table_rates["projection"] == PERIOD], "The basis", {Figure.CREDIBILITY})


def _impossible_at_65(rates: pd.DataFrame, subject: str, figures: Iterable[Figure]) -> list[Caution]:
    if rates["life_expectancy"][rates["age"] == 65].between(*POSSIBLE_LIFE_EXPECTANCY_AT_65).all():
        return []
    text = (
        f"{subject} gives a life expectancy at 65 that no portfolio could have, so its rates and reserves are "
        "withheld. Check for missing deaths or missing survivors, and whether old ages have enough deaths."
    )
    return [Caution(text, figures, withholds=True)]


def plausible_credibility(table: pd.DataFrame) -> tuple[pd.DataFrame, list[Caution]]:
    """A scheme with next to no deaths keeps its basis, which is mostly the prior, though it may be marked."""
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
    caution = Caution(f"{text}, so no basis is fitted on it.", [Figure.CREDIBILITY], True, advice)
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


def table_cautions(experience: Experience, settings: BasisSettings) -> list[Caution]:
    if not settings.reference_tables or experience.birth is None:
        return []
    groups, advice = groups_of_spells(settings.reference_tables, experience), {}
    if uncovered := len(experience.died) - sum(int(group.rows.sum()) for group in groups):
        finding = f"{uncovered:,} spells have no reference table, and are left out of the comparisons with one."
        advice[finding] = "Give reference_tables for both M and F, or for all."
    for key, choice in settings.reference_tables.items():
        if choice.where and key not in {group.key for group in groups}:
            advice[f"No life takes the reference table '{key}'."] = "Check its 'where' against the file's values."
    for rows, table in ((group.rows, group.table) for group in groups):
        first = table.exact_ages[0]
        age = experience.years[experience.entry[rows] - experience.first_day] - experience.birth[rows]
        if np.mean(age < first) > TOLERABLE_SHARE:
            finding = f"{table.name} begins at age {first:g}, and is held flat below it, which distorts comparisons."
            advice[finding] = "Set 'ages' to leave the younger out."
    figures = ACTUAL_EXPECTED | {Figure.BASIS, Figure.CREDIBILITY}
    return [Caution(finding, figures, advice=each) for finding, each in advice.items()]


def table_notes(settings: BasisSettings, further_scale: Improvement | None = None) -> list[Caution]:
    """Return what was assumed in reading the tables and scales, and any that seem to be the wrong ones."""
    figures, notes = ACTUAL_EXPECTED | {Figure.BASIS, Figure.CREDIBILITY}, []
    scales = [settings.improvement_scale, further_scale]
    for key, choice in settings.reference_tables.items():
        table, genders = choice.loaded, {each.upper() for each in conditions(key, choice).get("gender", ())}
        scales.append(scale := table.improvement)
        for name, gender in [(table.name, table.gender), *([(scale.name, scale.gender)] if scale else [])]:
            if gender and genders and gender not in genders:
                whose = "women" if gender == "F" else "men"
                finding = f"{name} is for {whose}, and is used for the other gender under '{key}'."
                notes.append(Caution(finding, figures, advice="Check reference_tables."))
        if table.continued_from and table.continued_from < _AGE_FEW_REACH:
            finding = f"{table.name} stops at age {table.continued_from:g}, and is continued along its curve."
            notes.append(Caution(finding, advice="A table that runs to the oldest ages would be surer."))
        if table.calendar_year and not table.improvement:
            finding = f"{table.name} is the mortality of all ages in that year, and not of those born in it."
            notes.append(Caution(finding, advice="Choose a recent year, and give it an improvement."))
    for scale in [each for each in scales if each and each.is_reversed]:
        finding = f"A scale that would worsen mortality nearly everywhere is taken to improve it: {scale.name}."
        notes.append(Caution(finding, advice="If mortality is meant to worsen, give the scale worsening = true."))
    return list(dict.fromkeys(notes))
