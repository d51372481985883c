"""Give each life the most specific reference table that fits it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portmort_pipeline.basis.tables.choice import TableChoice
from portmort_pipeline.basis.tables.reference_table import ReferenceTable
from portmort_pipeline.dates import Flags
from portmort_pipeline.models.experience import Experience, Factor

EVERYONE, GENDERS = "all", ("M", "F")
_OTHERS = "others"


@dataclass(frozen=True)
class TableGroup:
    name: str
    key: str  # of its table, in the settings
    table: ReferenceTable
    rows: Flags


def conditions(key: str, choice: TableChoice) -> dict[str, tuple[str, ...]]:
    return ({"gender": (key,)} if key in GENDERS else {}) | choice.where


def groups_of_spells(choices: Mapping[str, TableChoice], experience: Experience) -> list[TableGroup]:
    return [] if experience.birth is None else _groups(choices, experience.factors, len(experience.died))


def groups_of_rows(choices: Mapping[str, TableChoice], rows: pd.DataFrame) -> list[TableGroup]:
    named = {"gender", *(name for choice in choices.values() for name in choice.where)}
    factorised = {name: pd.factorize(rows[name], use_na_sentinel=False) for name in named if name in rows}
    factors = {name: Factor(tuple(map(str, levels)), codes) for name, (codes, levels) in factorised.items()}
    return _groups(choices, factors, len(rows))


def _groups(choices: Mapping[str, TableChoice], factors: Mapping[str, Factor], count: int) -> list[TableGroup]:
    """Those that hold a life, in the order of the settings. One table for all is taken for each gender in turn."""

    def matching(name: str, levels: tuple[str, ...]) -> Flags:
        if name not in factors:
            return np.zeros(count, dtype=bool)
        wanted = {level.strip().casefold() for level in levels}
        return np.array([level.casefold() in wanted for level in factors[name].levels])[factors[name].codes]

    def generality(key: str) -> tuple[int, bool]:
        own = conditions(key, choices[key])
        return -len(own), "gender" in own

    groups, left = [], np.ones(count, dtype=bool)
    for key in sorted(choices, key=generality):
        own = conditions(key, choices[key])
        parts = {key: own}
        if key == EVERYONE and not own:
            parts = {gender: {"gender": (gender,)} for gender in GENDERS if gender not in choices}
            parts[_OTHERS if len(choices) > 1 or "gender" in factors else EVERYONE] = {}
        for name, part in parts.items():
            rows = np.all([left, *(matching(*each) for each in part.items())], axis=0)
            groups.append(TableGroup(name, key, choices[key].loaded, rows))
            left = left & ~rows
    return sorted((group for group in groups if group.rows.any()), key=lambda group: list(choices).index(group.key))
