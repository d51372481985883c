"""The shared statistics, against SciPy and known truths."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.stats import poisson

from portmort_pipeline.statistics.inference import chance_of_so_many_deaths, poisson_interval
from portmort_pipeline.statistics.newton import Evaluation, Steps, maximise
from portmort_pipeline.statistics.poisson import dispersion, local_dispersion, poisson_regression


def test_newton_stops_on_a_bound_and_holds_a_fixed_parameter():
    def quartic(x):
        return Evaluation(-((x - 3) ** 4).sum() - x @ x, -4 * (x - 3) ** 3 - 2 * x, np.diag(12 * (x - 3) ** 2 + 2))

    optimum = maximise(quartic, np.zeros(3), Steps(), (np.array([-9, -9, 5.0]), np.array([9, 1, 5.0])))
    assert optimum.parameters == pytest.approx([2, 1, 5], abs=1e-4)
    assert (optimum.converged, optimum.free.tolist()) == (True, [True, False, False])


def test_newton_soon_gives_up_on_a_slope_that_gains_nothing():
    tried = []

    def capped(x):  # as a likelihood is, once its exponentials are clipped
        tried.append(x)
        return Evaluation(min(x[0], 3) - max(x[0] - 3, 0) / 10, np.ones(1), np.ones((1, 1)))

    optimum = maximise(capped, np.zeros(1), Steps())
    assert (optimum.converged, optimum.parameters[0]) == (False, pytest.approx(3))
    assert len(tried) < 150  # a hundred iterations would take 2,700


@pytest.mark.parametrize("form", ["one", "shared columns", "own columns"])
def test_penalised_poisson_regression_agrees_with_a_general_optimiser(form):
    random = np.random.default_rng(0)
    columns, expected = random.normal(size=(2, 40, 3)), random.uniform(1, 9, (2, 40))
    deaths, penalty = random.poisson(30, 40).astype(float), np.diag([0, 5, 50.0])
    given = {
        "one": (columns[1], expected[1]),
        "shared columns": (columns[1], expected),
        "own columns": (columns, expected),
    }[form]
    fit = poisson_regression(given[0], deaths, given[1], penalty, ridge=0, steps=Steps())

    def loss(beta):
        return beta @ penalty @ beta / 2 - stats.poisson.logpmf(deaths, expected[1] * np.exp(columns[1] @ beta)).sum()

    assert np.atleast_2d(fit.coefficients)[-1] == pytest.approx(optimize.minimize(loss, np.zeros(3)).x, abs=1e-5)


def test_the_poisson_interval_is_jeffreys():
    low, high = poisson_interval(np.array([0, 50.0]), np.array([1, 10.0]))
    assert low == pytest.approx([0, 10 * stats.chi2.ppf(0.025, 11) / 2])
    assert high == pytest.approx([stats.chi2.ppf(0.975, 1) / 2, 10 * stats.chi2.ppf(0.975, 11) / 2])


def test_only_the_local_dispersion_ignores_a_smooth_misfit():
    noise, wave = np.random.default_rng(0).normal(size=5000), 2 * np.sin(np.arange(5000) / 100)
    assert (dispersion(noise + wave, 0), local_dispersion(noise + wave)) == (pytest.approx(3, rel=0.06), 1)
    assert (dispersion(2 * noise, 0), local_dispersion(2 * noise)) == pytest.approx((4, 4), rel=0.12)


def test_the_chance_of_so_many_deaths_is_scipys():
    deaths, expected = np.meshgrid([0, 1, 2.5, 40], [0, 0.1, 30])
    assert chance_of_so_many_deaths(deaths, expected) == pytest.approx(poisson.sf(deaths - 1, expected), rel=1e-9)
