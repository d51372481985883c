"""The tables that set models side by side, and that show the effects of age and of amount."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Flags, Floats
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.models.cells import TRANSFORMED_BANDS, transformed_bands
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.terms.curves import AgeBasis, amount_shape
from portmort_pipeline.statistics.inference import information_criteria
from portmort_pipeline.statistics.poisson import poisson_regression

KNOT_SPACINGS = (2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30)
_CELLS_A_YEAR = 24

_SIZE_BANDS = 40


def fit_tables(models: Sequence[FittedModel]) -> dict[str, pd.DataFrame]:
    """Return the summaries, parameters, correlations and residuals of several fits, each in one long table."""
    names = [each.name for each in models]
    return {
        "fits": fit_summaries(models),
        "parameters": _stacked([each.parameter_table for each in models], names),
        "correlations": _stacked([_pairs(each.correlations) for each in models], names),
        "residuals": _stacked([each.residuals for each in models], names),
        "residual_tests": _stacked([each.residual_tests for each in models], names),
    }


def fit_summaries(models: Sequence[FittedModel]) -> pd.DataFrame:
    return pd.DataFrame([each.summary for each in models])


def compare_models(fits: pd.DataFrame, apart: Sequence[str] = ()) -> pd.DataFrame:
    """Mark the best model: the lowest BIC among those that converged on all of the lives, and are not `apart`.

    An OBNR model that found no delay is only a simpler model under another name, and is passed over.
    """
    together = ~fits["model"].isin(apart)
    comparable = together & fits["converged"] & (fits["lives"] == fits["lives"][together].max())
    eligible = comparable & fits["delay_found"].astype("boolean").fillna(True)
    models = fits.assign(best=False)
    for criterion in ("aic", "bic"):
        models[f"delta_{criterion}"] = fits[criterion].where(comparable) - fits[criterion][eligible].min()
    if eligible.any():
        models.loc[fits["bic"][eligible].round(3).idxmin(), "best"] = True  # of equals, the first
    return models


def _stacked(tables: Sequence[pd.DataFrame], names: Sequence[str]) -> pd.DataFrame:
    return pd.concat(tables).assign(model=np.repeat(names, [len(each) for each in tables]))


def _pairs(square: pd.DataFrame) -> pd.DataFrame:
    names, values = square.index.to_numpy(), square.to_numpy().ravel("F")
    first, other = np.tile(names, len(names)), np.repeat(names, len(names))
    return pd.DataFrame({"parameter": first, "other_parameter": other, "correlation": values})


# B-splines in age alone, compared by the spacing of their knots (Shocks eq. 11, Figures 19 and 20).
#
# With no other term the likelihood depends only on the time lived at each age, so no pass over the lives is needed.


def compare_age_splines(experience: Experience) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a row for each spacing; and the crude hazard by age, beside the curves that the AIC and BIC choose."""
    if experience.birth is None:
        raise NotApplicable("Splines in age need dates of birth.")
    entry, exit_ = (
        experience.years[days - experience.first_day] - experience.birth for days in (experience.entry, experience.exit)
    )
    whole_ages = np.arange(np.floor(entry.min()), np.floor(exit_.max()) + 1)
    edges = whole_ages[0] + np.arange(len(whole_ages) * _CELLS_A_YEAR + 1) / _CELLS_A_YEAR
    exposure = years_lived(entry, exit_, edges)
    death_ages, middles = exit_[experience.died], (edges[:-1] + edges[1:]) / 2
    deaths = np.histogram(death_ages, edges)[0]
    crude = len(death_ages) / exposure.sum()
    lives = experience.lives_and_deaths[0]

    rows, curves = [], []
    for spacing in KNOT_SPACINGS:
        basis = AgeBasis.over(death_ages, spacing)
        fit = poisson_regression(basis.at(middles), deaths, np.maximum(exposure, 1e-9) * crude)
        at_deaths = basis.sum_at(death_ages) @ fit.coefficients + len(death_ages) * np.log(crude)
        log_likelihood, count = at_deaths - fit.fitted.sum(), len(fit.coefficients)
        rows.append((spacing, count, log_likelihood, *information_criteria(log_likelihood, count, lives)))
        curves.append(crude * np.exp(basis.at(whole_ages + 0.5) @ fit.coefficients))
    spacings = pd.DataFrame(rows, columns=["knot_spacing", "parameters", "log_likelihood", "aic", "bic"])

    yearly = {
        name: each.reshape(-1, _CELLS_A_YEAR).sum(axis=1) for name, each in (("deaths", deaths), ("exposure", exposure))
    }
    hazards = pd.DataFrame({"age": whole_ages.astype(np.int64)} | yearly)
    hazards["crude_hazard"] = hazards["deaths"] / hazards["exposure"]
    for criterion in ("aic", "bic"):
        hazards[f"hazard_by_{criterion}"] = curves[int(spacings[criterion].argmin())]
    return spacings, hazards[hazards["exposure"] > 1e-6].reset_index(drop=True)


def years_lived(entry_ages: Floats, exit_ages: Floats, edges: Floats) -> Floats:
    """Return the years lived between each edge and the next. The edges must span the ages."""
    return np.diff(_years_beyond(entry_ages, edges) - _years_beyond(exit_ages, edges)).clip(0)


def _years_beyond(ages: Floats, edges: Floats) -> Floats:
    """Return, for each edge, the sum of its excess over each of the ages below it."""
    cell = np.searchsorted(edges, ages)
    count, total = (np.cumsum(np.bincount(cell, weights, len(edges))) for weights in (None, ages))
    return count * edges - total


def amount_effect(model: FittedModel) -> pd.DataFrame:
    """Return a row for each equal band of the transformed amount.

    `effect` is the addition to the Intercept at its middle.
    """
    experience = model.experience
    if not (model.solution.converged and model.terms.spec.amount and experience.amount is not None):
        return pd.DataFrame()
    ultimate, transform = model.parameters[model.terms.amount_part]
    band = transformed_bands(experience.amount, transform).first
    opens = np.arange(TRANSFORMED_BANDS) / TRANSFORMED_BANDS
    middles = opens + 0.5 / TRANSFORMED_BANDS
    lowest, typical = (tau / (1 - tau) * np.exp(-transform) for tau in (opens, middles))
    lives, deaths = np.array([experience.count(band == number) for number in range(TRANSFORMED_BANDS)]).T
    columns = {
        "transformed_amount": middles,
        "amount": typical,
        "amount_from": lowest,
        "lives": lives,
        "deaths": deaths,
    }
    columns["pension"] = np.bincount(
        band, np.nan_to_num(experience.amount) * _last_spells(experience), TRANSFORMED_BANDS
    )
    return pd.DataFrame(columns | {"effect": ultimate * amount_shape(typical, transform)})


def amount_sizes(experience: Experience) -> pd.DataFrame:
    """Return the histogram of amounts as they are. `amount` is the middle of each band."""
    amounts = np.empty(0) if experience.amount is None else experience.amount[_last_spells(experience)]
    if not (amounts > 0).any():
        return pd.DataFrame()
    width = float(f"{np.quantile(amounts[amounts > 0], 0.99) / _SIZE_BANDS:.1g}")
    lives = np.bincount(np.minimum(amounts[amounts >= 0] // width, _SIZE_BANDS - 1).astype(int), minlength=_SIZE_BANDS)
    return pd.DataFrame({"amount": (np.arange(_SIZE_BANDS) + 0.5) * width, "lives": lives})


def _last_spells(experience: Experience) -> Flags:
    return ~pd.Series(experience.life).duplicated(keep="last").to_numpy()
