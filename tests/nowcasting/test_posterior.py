"""The posterior of the recent level, against plain formulae."""

import numba
import numpy as np
import pytest

from portmort_pipeline.nowcasting.normal_deaths import Baseline, find_normal_deaths
from portmort_pipeline.nowcasting.posterior import weigh_scenarios
from portmort_pipeline.nowcasting.scenarios import obnr_scenarios


@pytest.fixture(scope="module")
def evidence():
    """Three simulated years of two deaths a day, with a reporting delay; and the scenarios for it."""
    days, scenarios = np.arange(18_000, 19_095), obnr_scenarios(1095)[1]
    share = scenarios[10].share
    reported = np.random.default_rng(0).poisson(2 * share.by_day(len(days))[0]).astype(float)
    return find_normal_deaths(Baseline(days, reported, np.full(len(days), 2.0), len(days), 0.1), share), scenarios


def test_the_draws_have_the_mean_and_variance_of_the_mixture(evidence):
    posterior, count = weigh_scenarios(*evidence), 20_000
    pairs, counts, means, squares = posterior.pairs, posterior.counts, [], []
    for level, share, fitted in zip(pairs.level, pairs.reporting, pairs.fitted, strict=True):
        # The unknowns are the log levels and then the errors in ρ, with a normal prior and Poisson counts.
        prior, design = posterior.levels[level], np.hstack([counts.parts[share], counts.errors[share]])
        covariance, weeks = np.eye(design.shape[1]), len(prior.mean)
        covariance[:weeks, :weeks] = prior.covariance
        mode = prior.mean + (covariance @ design.T @ (counts.deaths - fitted))[:weeks]
        variance = np.diag(np.linalg.inv(np.linalg.inv(covariance) + design.T * fitted @ design))[:weeks]
        means.append(mode)
        squares.append(mode**2 + variance)
    mean, square = posterior.probabilities @ means, posterior.probabilities @ squares

    drawn = posterior.draw(count, np.random.default_rng(0)).log_level
    for power, truth in ((1, mean), (2, square)):
        std_errors = (drawn**power).std(axis=0) / np.sqrt(count)
        assert np.abs(((drawn**power).mean(axis=0) - truth) / std_errors).max() < 4  # of 66 weeks


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two cores")
def test_it_does_not_depend_on_the_number_of_threads(evidence):
    normal, scenarios = evidence
    together = weigh_scenarios(normal, scenarios).pairs
    weigh_scenarios(normal, scenarios[:1])  # so that the answer is not remembered
    numba.set_num_threads(1)
    try:
        alone = weigh_scenarios(normal, scenarios).pairs
    finally:
        numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)
    assert alone is not together
    assert all(map(np.array_equal, alone, together))
