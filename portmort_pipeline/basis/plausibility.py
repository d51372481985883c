"""The last guard on the basis: a figure that no portfolio could have is withheld, whatever caused it."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from portmort_pipeline.basis.bases import PERIOD
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.tables.choice import conditions, groups_of_spells
from portmort_pipeline.basis.tables.improvement import Improvement
from portmort_pipeline.findings import (
    ACTUAL_EXPECTED,
    PAPERS_VALUES,
    Figure,
    Finding,
    Owner,
    doubt_in_mortality,
    doubt_on,
)
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.statistics.inference import is_beyond_chance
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
_FAR_FROM_THE_TABLE = "Deaths are under a tenth of the reference table's, or over ten times them"
_CHECK_THE_TABLE = "Check the table, and check for missing deaths or missing survivors."
_ON_A_TABLE = ACTUAL_EXPECTED | {Figure.BASIS, Figure.CREDIBILITY}


def plausible_basis(tables: Tables, has_members: bool) -> tuple[Tables, list[Finding]]:
    """Return the tables with absurd figures made null, and why."""
    tables = dict(tables)
    if absurd := bool(found := _impossible_at_65(tables["rates"], "The model", PAPERS_VALUES)):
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
        found.append(_far_from_the_table("so the comparisons with it are withheld", withholds=ACTUAL_EXPECTED))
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
            finding = Finding(
                "absurd_percentage",
                "An equivalent percentage is under 10 or over 1,000, and is withheld. The deaths may be too few.",
                "Mortality comes out very far from the table's, perhaps because the deaths are too few.",
                doubt=doubt_on(PAPERS_VALUES),
            )
            found.append(finding)
    return tables, found


def impossible_rates(table_rates: pd.DataFrame) -> list[Finding]:
    return _impossible_at_65(table_rates[table_rates["projection"] == PERIOD], "The basis", {Figure.CREDIBILITY})


def _impossible_at_65(rates: pd.DataFrame, subject: str, figures: Iterable[Figure]) -> list[Finding]:
    if rates["life_expectancy"][rates["age"] == 65].between(*POSSIBLE_LIFE_EXPECTANCY_AT_65).all():
        return []
    words = (
        f"{subject} gives a life expectancy at 65 that no portfolio could have, so its rates and reserves are withheld."
    )
    advice = "Check for missing deaths or missing survivors, and whether old ages have enough deaths."
    return [Finding("absurd_rates", words, words, advice=advice, owner=Owner.ACTUARY, withholds=frozenset(figures))]


def _far_from_the_table(consequence: str, **bearing: Any) -> Finding:
    words = f"{_FAR_FROM_THE_TABLE}, {consequence}."
    return Finding("far_from_the_table", words, words, advice=_CHECK_THE_TABLE, owner=Owner.ACTUARY, **bearing)


def plausible_credibility(table: pd.DataFrame) -> tuple[pd.DataFrame, list[Finding]]:
    """A scheme with next to no deaths keeps its basis, which is mostly the prior, though it may be marked."""
    whole = table[table["group"] == "all"].iloc[0]
    lowest, highest = POSSIBLE_MULTIPLE_OF_A_TABLE
    if lowest <= whole["ratio"] <= highest:
        return table, []
    if max(whole["deaths"], whole["expected"]) < FEW_TO_SHOW_A_GAP:
        if not is_beyond_chance(whole["deaths"], whole["expected"]):
            return table, []
        return table, [_far_from_the_table("which chance cannot explain", doubt=doubt_on([Figure.CREDIBILITY]))]
    finding = _far_from_the_table("so no basis is fitted on it", withholds=frozenset({Figure.CREDIBILITY}))
    return _blank(table, ["ratio", "weight", "percentage", "low", "high", "applied"]), [finding]


def plausible_improvements(rates: pd.DataFrame) -> pd.DataFrame:
    """Blank the fastest changes. A change so fast is chance, a shock or missing deaths, and no improvement."""
    absurd = ~(rates["rate"].abs() <= FASTEST_IMPROVEMENT)
    return _blank(rates, ["rate", "std_error", "low", "high"], absurd).assign(ordinary=rates["ordinary"] & ~absurd)


def blank_improvements(rates: pd.DataFrame) -> Iterator[Finding]:
    if len(rates) and rates["rate"].isna().any():
        words = f"Changes of over {FASTEST_IMPROVEMENT:.0%} a year are left blank, as they are chance or a shock."
        yield Finding("absurd_improvements", words, words, doubt=doubt_on([Figure.IMPROVEMENTS]))


def _blank(table: pd.DataFrame, columns: list[str], rows: pd.Series | None = None) -> pd.DataFrame:
    if rows is not None and not rows.any():
        return table
    return table.assign(
        **{name: np.nan if rows is None else table[name].astype(float).mask(rows) for name in columns if name in table}
    )


def table_coverage(experience: Experience, settings: BasisSettings) -> Iterator[Finding]:
    """Yield the ways in which the reference tables do not cover the lives."""
    if not settings.reference_tables or experience.birth is None:
        return
    groups, spells = groups_of_spells(settings.reference_tables, experience), len(experience.died)
    if uncovered := spells - sum(int(group.rows.sum()) for group in groups):
        yield Finding(
            "lives_with_no_table",
            "{spells:,} spells have no reference table, and are left out of the comparisons with one.",
            "{spells:,} records have no standard table, and are left out of the comparisons with one.",
            facts={"spells": uncovered},
            advice="Give reference_tables for both M and F, or for all.",
            owner=Owner.ACTUARY,
            doubt=doubt_on(_ON_A_TABLE, uncovered / spells),
        )
    for key, choice in settings.reference_tables.items():
        if choice.where and key not in {group.key for group in groups}:
            yield Finding(
                "unused_table",
                "No life takes the reference table '{key}'.",
                "No member takes the table '{key}', so some may be on the wrong one.",
                facts={"key": key},
                advice="Check its 'where' against the file's values.",
                owner=Owner.ACTUARY,
                doubt=doubt_on(_ON_A_TABLE),
            )
    for rows, table in ((group.rows, group.table) for group in groups):
        first = table.exact_ages[0]
        age = experience.years[experience.entry[rows] - experience.first_day] - experience.birth[rows]
        if (younger := float(np.mean(age < first))) > TOLERABLE_SHARE:
            words = "{table} begins at age {age:g}, and is held flat below it, which distorts comparisons."
            yield Finding(
                "lives_below_the_table",
                words,
                words,
                facts={"table": table.name, "age": first},
                advice="Set 'ages' to leave the younger out.",
                owner=Owner.ACTUARY,
                doubt=doubt_in_mortality(younger, _ON_A_TABLE),
            )


def table_assumptions(settings: BasisSettings, further_scale: Improvement | None = None) -> Iterator[Finding]:
    """Yield what was assumed in reading the tables and scales, and any that seem to be the wrong ones."""
    scales = [settings.improvement_scale, further_scale]
    for key, choice in settings.reference_tables.items():
        table, genders = choice.loaded, {each.upper() for each in conditions(key, choice).get("gender", ())}
        scales.append(scale := table.improvement)
        for name, gender in [(table.name, table.gender), *([(scale.name, scale.gender)] if scale else [])]:
            if gender and genders and gender not in genders:
                words = "{table} is for {whose}, and is used for the other gender under '{key}'."
                yield Finding(
                    "table_of_the_other_gender",
                    words,
                    words,
                    facts={"table": name, "whose": "women" if gender == "F" else "men", "key": key},
                    advice="Check reference_tables.",
                    owner=Owner.ACTUARY,
                    doubt=doubt_on(_ON_A_TABLE),
                )
        facts = {"table": table.name, "age": table.continued_from}
        if table.continued_from and table.continued_from < _AGE_FEW_REACH:
            words = "{table} stops at age {age:g}, and is continued along its curve."
            yield Finding(
                "short_table", words, facts=facts, advice="A table that runs to the oldest ages would be surer."
            )
        if table.calendar_year and not table.improvement:
            words = "{table} is the mortality of all ages in that year, and not of those born in it."
            advice = "Choose a recent year, and give it an improvement."
            yield Finding("period_table", words, facts=facts, advice=advice, owner=Owner.ACTUARY)
    for name in dict.fromkeys(each.name for each in scales if each and each.is_reversed):
        words = "A scale that would worsen mortality nearly everywhere is taken to improve it: {scale}."
        advice = "If mortality is meant to worsen, give the scale worsening = true."
        yield Finding("reversed_scale", words, facts={"scale": name}, advice=advice)
