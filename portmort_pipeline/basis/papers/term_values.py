"""What each term of the search does to the value of the lives in force: its financial significance."""

from functools import cache

import numpy as np
import pandas as pd

from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.papers.model_effects import at_average_level, without_improvement
from portmort_pipeline.basis.reserves import systematic_sample
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.dates import Floats, to_days
from portmort_pipeline.models.search.stepwise import TIME_SPLINE, Search

_SAMPLE = 2000  # enough to give the ratio of two reserves to within 0.1%


def _sample(members: Members) -> tuple[pd.DataFrame, Floats]:
    """Return the same members for every model, and each one's weight."""
    factors = [pd.factorize(column, sort=True)[0] for _, column in members.rows.items() if column.dtype == "str"]
    picked, pensions = systematic_sample(
        [to_days(members.rows["date_of_birth"]), *factors[::-1]], members.pensions, _SAMPLE
    )
    return members.rows.iloc[picked], pensions


def search_table(search: Search, members: Members, settings: BasisSettings) -> pd.DataFrame:
    """The time spline has no such value, since a basis is struck clear of seasons and shocks with or without it."""
    experience, can_value = search.experience, search.experience.birth is not None and not members.stand_ins
    sample, pensions = _sample(members) if can_value else (members.rows, np.empty(0))
    solutions = {id(each): each for trial in search.trials for each in (trial.with_term, trial.without) if each}

    @cache
    def annuities(key: int) -> Floats:
        basis = without_improvement(at_average_level(solutions[key], experience), settings, members.day)
        return basis.values(basis.points(sample)).annuity_factor[0]

    rows = []
    for trial in search.trials:
        row = {"term": trial.term, "kept": trial.kept, "delta_bic": trial.delta_bic, "p_value": trial.p_value}
        row |= {"detail": trial.detail, "parameters": None, "reserve_change": np.nan, "value_change": np.nan}
        if trial.with_term and trial.without:
            row["parameters"] = len(trial.with_term.terms.names) - len(trial.without.terms.names)
            if can_value and trial.term != TIME_SPLINE:
                without = annuities(id(trial.without))
                change = (annuities(id(trial.with_term)) - without) / (pensions @ without)
                row |= {"reserve_change": pensions @ change, "value_change": pensions @ np.abs(change)}
        rows.append(row)
    return pd.DataFrame(rows)
