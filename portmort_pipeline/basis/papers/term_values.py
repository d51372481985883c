"""What each term of the search does to the value of the lives in force: its financial significance."""

import numpy as np
import pandas as pd

from portmort_pipeline.basis.effects import Effects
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


TermEffects = dict[str, tuple[Effects, Effects]]  # of the model with each term, and of the model without it


def search_table(search: Search) -> pd.DataFrame:
    """Return the table `factor_search`, with its changes in value left blank."""
    rows = []
    for trial in search.trials:
        row = {"term": trial.term, "kept": trial.kept, "delta_bic": trial.delta_bic, "p_value": trial.p_value}
        row |= {"detail": trial.detail, "parameters": None, "reserve_change": np.nan, "value_change": np.nan}
        if trial.with_term and trial.without:
            row["parameters"] = len(trial.with_term.terms.names) - len(trial.without.terms.names)
        rows.append(row)
    return pd.DataFrame(rows)


def term_effects(search: Search) -> TermEffects:
    """The time spline has no value of its own, since a basis is struck clear of seasons and shocks either way."""
    experience = search.experience
    return {
        trial.term: (at_average_level(trial.with_term, experience), at_average_level(trial.without, experience))
        for trial in search.trials
        if trial.with_term and trial.without and trial.term != TIME_SPLINE and experience.birth is not None
    }


def with_values(table: pd.DataFrame, effects: TermEffects, members: Members, settings: BasisSettings) -> pd.DataFrame:
    """Return `factor_search` with what each term does to the reserve, and to the members' values one by one."""
    if not effects or members.stand_ins:
        return table
    (sample, pensions), reserve_changes, value_changes = _sample(members), {}, {}
    for term, pair in effects.items():
        bases = [without_improvement(each, settings, members.day) for each in pair]
        with_term, without = (basis.values(basis.points(sample)).annuity_factor[0] for basis in bases)
        change = (with_term - without) / (pensions @ without)
        reserve_changes[term], value_changes[term] = pensions @ change, pensions @ np.abs(change)
    return table.assign(
        reserve_change=table["term"].map(reserve_changes), value_change=table["term"].map(value_changes)
    )
