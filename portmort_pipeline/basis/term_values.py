"""What each term of the search does to the value of the lives in force: its financial significance."""

from functools import cache

import numpy as np
import pandas as pd

from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.valuation.on_model import ModelBasis
from portmort_pipeline.basis.valuation.survival import member_values
from portmort_pipeline.dates import Floats
from portmort_pipeline.models.search.stepwise import TIME_SPLINE, Search


def search_table(search: Search, members: Members, discount_rate: float) -> pd.DataFrame:
    """The time spline has no such value, since a basis is struck clear of seasons and shocks with or without it."""
    experience, can_value = search.experience, search.experience.birth is not None and not members.stand_ins
    sample, pensions = members.sample() if can_value else (members, np.empty(0))
    solutions = {id(each): each for trial in search.trials for each in (trial.with_term, trial.without) if each}

    @cache
    def annuities(key: int) -> Floats:
        basis = ModelBasis.at_average_level(solutions[key], experience)
        return member_values(sample.ages, basis.hazards(sample.rows, sample.day), discount_rate)[:, -1]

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
