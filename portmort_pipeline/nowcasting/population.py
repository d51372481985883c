"""A population's level of mortality against its own normal, and a portfolio's sensitivity to it.

One extract cannot tell a shock from a delay (Shocks §10). The population's deaths can, as they are published sooner.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import stats
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import uniform_filter1d
from scipy.special import softmax

from portmort_pipeline import priors
from portmort_pipeline.dates import DAYS_IN_YEAR, Flags, Floats, Ints, decimal_years, runs
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.nowcasting.population_file import PopulationSeries
from portmort_pipeline.statistics.poisson import TrendAndSeason, Weeks, laplace, persistent
from portmort_pipeline.thresholds import POPULATION_SHOCK, POPULATION_SHOULDER, SHORTEST_SOUND_YEARS

_LEAST_DAYS_READ, _WEEKS_CARRIED_ON = 2557, 52  # seven years are read, where there are so many, to settle the normal
_MOST_RUNS = 30
_WEEKS_POOLED, _MOST_POOLS = 2, 260


@dataclass(frozen=True)
class Population:
    edges: Ints  # of its periods, and of the weeks after `last_day`, in which its level dies away
    log_level: Floats  # of each period, against its normal
    errors: Floats  # a square root of their covariance, from periods that may be incomplete
    last_day: int  # the day after its last period
    waves: Floats  # the coefficients of its normal season
    shocks: list[tuple[int, int]]
    sensitivity: float = priors.SENSITIVITY
    sensitivity_error: float = priors.SENSITIVITY_SD
    log_odds: float = 0  # that the portfolio follows it

    @classmethod
    def of(cls, series: PopulationSeries, first_day: int) -> "Population":
        edges, deaths = series.periods()
        first = np.searchsorted(edges, min(first_day, edges.max(initial=0) - _LEAST_DAYS_READ) - 31)
        edges, deaths = edges[first:], deaths[first:]
        _require_years(np.diff(edges))
        log_level, waves, in_shock = _against_normal(edges, np.log(deaths / np.diff(edges)))
        log_level, errors = _completed(edges, log_level)
        if edges[-1] - edges[-2] == 7:  # holidays move registrations between weeks, but not deaths
            log_level[1:-1] = np.log(np.convolve(np.exp(log_level), [0.25, 0.5, 0.25], "valid"))
        ahead = np.arange(1, _WEEKS_CARRIED_ON + 1)
        kept = np.exp(-(ahead - 1 + (edges[-1] - edges[-2] + 7) / 14) / priors.POPULATION_PERSISTENCE)
        return cls(
            np.r_[edges, edges[-1] + 7 * ahead],
            np.r_[log_level, kept * log_level[-1]],
            np.vstack([errors, np.outer(kept, errors[-1])]),
            int(edges[-1]),
            waves,
            [(int(edges[run.start]), int(edges[run.stop])) for run in runs(in_shock)],
        )

    def level(self, days: Ints) -> Floats:
        """Return its deaths over its normal on each day. The curve is smooth, and keeps each period's total."""
        total = PchipInterpolator(self.edges, np.r_[0, np.cumsum(np.exp(self.log_level) * np.diff(self.edges))])
        opens = days.clip(self.edges[0], self.edges[-1] - 1)
        return np.where(opens == days, total(opens + 1) - total(opens), 1)

    def multiplier(self, days: Ints) -> Floats:
        """Return what that level implies for the portfolio's deaths, over its own normal."""
        return self.level(days) ** self.sensitivity

    def mean_log_level(self, edges: Ints) -> Floats:
        """Return the log of its mean level between each edge and the next."""
        totals = np.add.reduceat(self.level(np.arange(edges[0], edges[-1])), edges[:-1] - edges[0])
        return np.log(totals / np.diff(edges))

    def unseen(self, days: Floats) -> Floats:
        """Return 0 within the series, rising to 1 far from it."""
        weeks_away = np.maximum(days - self.last_day, self.edges[0] - days).clip(0) / 7
        return -np.expm1(-2 * weeks_away / priors.PERSISTENCE)

    def unexplained(self, days: Floats) -> Floats:
        """Return the share of the portfolio's usual variance that the series does not account for."""
        return priors.OWN_SHARE**2 + (1 - priors.OWN_SHARE**2) * self.unseen(days)

    def effect(self, edges: Ints) -> tuple[Floats, Floats]:
        """Return the mean and the covariance of what it adds to the portfolio's log level, in evenly spaced periods."""
        log_level, middles = self.mean_log_level(edges), (edges[:-1] + edges[1:]) / 2
        errors = np.array([np.interp(middles, (self.edges[:-1] + self.edges[1:]) / 2, each) for each in self.errors.T])
        persistence = priors.SHOCK_PERSISTENCE * 7 / np.median(np.diff(edges))
        covariance = persistent(self.sensitivity_error * log_level) + errors.T @ errors
        covariance += persistent(priors.OWN_PART_OF_A_WAVE * log_level, persistence)
        # A wave that is under way when the series ends may go on rising, or may soon be over.
        last_level = self.log_level[-_WEEKS_CARRIED_ON - 1]
        faded = -np.expm1(-(middles - self.last_day).clip(0) / 7 / priors.POPULATION_PERSISTENCE)
        covariance += persistent(np.sqrt(faded * (2 - faded)) * (1 - faded) ** 0.25 * last_level, 2 * persistence)
        return self.sensitivity * log_level, covariance

    def fitted_to(
        self, weeks: Weeks, first_day: int, usable: Flags, in_shock: Flags, share_errors: Floats
    ) -> "Population":
        """Return it with the portfolio's sensitivity, and with the odds that the portfolio follows it at all.

        The rival is a portfolio with a season, winters and shocks of its own. Both are judged by marginal likelihood.
        """
        usable = usable & (first_day + weeks.opens >= self.edges[0]) & (first_day + weeks.closes <= self.last_day)
        kept = np.flatnonzero(usable)[-_WEEKS_POOLED * _MOST_POOLS :]
        if len(kept) < _WEEKS_POOLED:
            return self
        pools = np.arange(0, len(kept), _WEEKS_POOLED)
        deaths, expected, shocked = (
            np.add.reduceat(each[kept], pools) for each in (weeks.deaths, weeks.expected, in_shock.astype(int))
        )
        edges = first_day + np.r_[weeks.opens[kept[pools]], weeks.closes[kept[-1]]]
        years, log_level = decimal_years((edges[:-1] + edges[1:]) // 2), self.mean_log_level(edges)
        weekly = persistent(np.full(len(pools), priors.WINTER_SD), priors.PERSISTENCE / _WEEKS_POOLED)
        common = persistent(np.full(len(pools), priors.SLOW_SD), priors.SLOW_PERSISTENCE / _WEEKS_POOLED)
        common += share_errors[kept[pools]] @ share_errors[kept[pools]].T

        def evidence(terms: TrendAndSeason, mean: Floats, covariance: Floats) -> tuple[float, Floats, Floats]:
            columns = terms.columns(years)
            covariance = covariance + common + columns / terms.prior_precision.clip(1) @ columns.T
            counts = np.array([deaths, expected * np.exp(mean)]) / weeks.dispersion(weeks.expected)
            log_likelihood, scaled_mode, fitted = laplace(counts[0], counts[1], covariance)
            return float(log_likelihood), scaled_mode, covariance + np.diag(1 / fitted)

        own = TrendAndSeason(float(years.mean()), half_yearly=True)
        shocks = np.diag((shocked > 0) * priors.KNOWN_SHOCK_SD**2)
        rival = max(evidence(own, 0 * years, share**2 * weekly + shocks)[0] for share in (priors.OWN_SHARE, 1))
        mean, covariance = self.effect(edges)
        # A wave reaches some regions first, and a series may be dated by registration.
        sooner, later = (self.mean_log_level(edges + days) for days in (priors.LAG_DAYS, -priors.LAG_DAYS))
        covariance += persistent((sooner - later) / 2)
        following, scaled_mode, total = evidence(
            replace(own, is_guided=True),
            mean + own.columns(years)[:, 2:] @ self.waves,
            covariance + priors.OWN_SHARE**2 * weekly,
        )
        with_levels = self.sensitivity_error**2 * log_level  # the covariance of the sensitivity with each
        return replace(
            self,
            sensitivity=float(self.sensitivity + with_levels @ scaled_mode),
            sensitivity_error=float(
                np.sqrt(self.sensitivity_error**2 - with_levels @ np.linalg.solve(total, with_levels))
            ),
            log_odds=following - rival + float(np.log(priors.ODDS_ON_THE_SERIES)),
        )


def _require_years(lengths: Ints) -> None:
    if lengths.sum() < SHORTEST_SOUND_YEARS * 365:
        raise NotApplicable("they need two years outside shocks before the extract, to show what is normal")


def _against_normal(edges: Ints, log_rates: Floats) -> tuple[Floats, Floats, Flags]:
    """Return the log level, the season's coefficients and the shocks.

    The trend bends, to take in lasting changes. Hard winters do not shape it, but are part of the normal level.
    """
    lengths, years = np.diff(edges), decimal_years((edges[:-1] + edges[1:]) // 2)
    terms, knots = TrendAndSeason(float(years.mean()), half_yearly=True), np.arange(years[-1] - 1, years[0], -1)
    columns = np.column_stack([(years[:, None] - knots).clip(0), terms.columns(years)])
    penalty = np.diag(np.r_[np.full(len(knots), priors.POPULATION_BEND_SD**-2), np.zeros(len(terms.prior_precision))])
    is_fitted = edges[1:] <= edges[-1] - priors.INCOMPLETE_DAYS[-1]
    for _ in range(_MOST_RUNS):
        weighted = columns.T * is_fitted * lengths / DAYS_IN_YEAR / priors.YEAR_SD**2
        coefficients = np.linalg.solve(weighted @ columns + penalty, weighted @ log_rates)
        level = np.exp(log_rates - columns @ coefficients)
        # Over three weeks, so that a holiday's dip in registrations does not end a wave.
        high = runs(uniform_filter1d(level, max(21 // lengths.max(), 1)) > POPULATION_SHOULDER)
        excess = (level - 1) * lengths / DAYS_IN_YEAR
        worst = max(high, key=lambda run: excess[run] @ is_fitted[run], default=slice(0))
        if excess[worst] @ is_fitted[worst] < POPULATION_SHOCK / 3:  # a wave that bends the trend looks the smaller
            break
        is_fitted[worst] = False
    in_shock = np.zeros(len(years), dtype=bool)
    for run in high:
        in_shock[run] = excess[run].sum() > POPULATION_SHOCK
    _require_years(lengths[~in_shock])
    return np.log(level / np.average(level, weights=lengths * ~in_shock)), coefficients[-4:], in_shock


def _completed(edges: Ints, log_level: Floats) -> tuple[Floats, Floats]:
    """Return the log level with the last periods made up, and its errors.

    Each shape of shortfall, or none, is weighted by how smoothly the series runs on once it is undone.
    """
    days_before, lengths = edges[-1] - np.arange(edges[0], edges[-1]) - 0.5, np.diff(edges)
    shapes = [size * np.exp(-days_before / days) for days, size in product(priors.INCOMPLETE_DAYS, priors.SHORTFALLS)]
    shortfalls = np.add.reduceat(np.array([0 * days_before, *shapes]), edges[:-1] - edges[0], axis=1) / lengths
    levels = log_level - np.log1p(-shortfalls)
    changes = levels[:, 1:] - np.exp(-lengths[1:] / 7 / priors.POPULATION_PERSISTENCE) * levels[:, :-1]
    usual = np.median(np.abs(changes[0])) + 1e-3
    scale = np.hypot(usual, priors.WAVE_CHANGE * np.sqrt(lengths[1:] / 7) * levels[:, :-1])
    prior = np.r_[1 - priors.INCOMPLETE_PROBABILITY, np.full(len(shapes), priors.INCOMPLETE_PROBABILITY / len(shapes))]
    weights = softmax(np.log(prior) + stats.t.logpdf(changes, priors.TAIL_DEGREES, scale=scale).sum(axis=1))
    mean = weights @ levels
    return mean, (levels - mean).T * np.sqrt(weights)
