"""The left-truncated log-likelihood (Delays eq. 13, Shocks eq. 8), with its analytic gradient and information."""

import math
from dataclasses import dataclass

import numpy as np

from portmort_pipeline.dates import Cuts, Floats
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.likelihood.kernel import (
    add_integrated_hazards,
    running_integrals,
    sum_amount_curve,
    sum_over_lives,
)
from portmort_pipeline.models.likelihood.node_vector import NODES
from portmort_pipeline.models.likelihood.panels import LONGEST_PANEL_YEARS, PanelPass, panel_passes
from portmort_pipeline.models.terms.curves import sum_selection_shape
from portmort_pipeline.models.terms.model_terms import Terms
from portmort_pipeline.statistics.newton import Evaluation

_SEASONAL_PANEL_YEARS = 0.34  # a season that varies by life is part of A, which must be smooth across a panel


@dataclass
class LikelihoodAt(Evaluation):
    value: float
    expected: Floats  # strata × days: the deaths expected to be reported, in line with Experience.years


class Likelihood:
    def __init__(self, experience: Experience, terms: Terms, panel_years: float = LONGEST_PANEL_YEARS) -> None:
        self.terms, self._experience = terms, experience
        self._buffers: dict[str, Floats] = {}
        self._days = len(experience.years)
        self._panel_years = min(panel_years, _SEASONAL_PANEL_YEARS) if terms.spec.season_by_age else panel_years
        self._ultimate = panel_passes(experience, terms, self._panel_years)
        self._select: dict[float, list[PanelPass]] = {}

        life = terms.life
        self._death_amounts = experience.amounts_at_death
        self._death_totals, self._death_tapers = experience.cached(
            ("deaths", terms.spec.age, life.breaks.tobytes(), *life.names),
            lambda: (
                life.columns(*experience.at_death).sum(axis=0),
                life.curve(life.intercept_shape, experience.at_death[0]),
            ),
        )

        self.deaths = experience.deaths_by_day()[None]
        if terms.spec.obnr_by:
            strata, count = terms.strata(experience), len(terms.time.decay_names)
            self.deaths = np.array([experience.deaths_by_day(strata == stratum) for stratum in range(count)])
        death_days = np.array_split(np.flatnonzero(self.deaths.any(axis=0)), len(self._ultimate))
        self._death_calendars = [(days, terms.time.at(experience.years[days])) for days in death_days if len(days)]

    def __call__(self, parameters: Floats) -> LikelihoodAt:
        count = len(parameters)
        total = LikelihoodAt(0.0, np.zeros(count), np.zeros((count, count)), np.zeros(self.deaths.shape))
        with np.errstate(over="ignore", invalid="ignore"):  # a trial step may overflow, and is then refused
            self._add_deaths(parameters, total)
            for each in self._passes(parameters):
                self._subtract_integrated_hazard(parameters, each, total)
            # Negative expected deaths mean parameters so wild that the interpolation has failed.
            sound = np.isfinite(total.information).all() and total.expected.min() > -1e-6
        if not (sound and np.isfinite(total.value)):
            total.value = -np.inf
        return total

    def integrated_hazards(self, parameters: Floats, cuts: Cuts) -> Floats:
        """Return each spell's H from each of its cuts to the next.

        `cuts` has a row of ascending days for each spell.
        """
        terms, hazards = self.terms, np.zeros((len(cuts), cuts.shape[1] - 1))
        ultimate, transform = parameters[terms.amount_part] if terms.spec.amount else (0.0, 0.0)
        for each in self._passes(parameters):
            panel, pieces = each.panel, each.pieces
            level = each.calendar.log_level(parameters[terms.time_part], each.stratum)
            add_integrated_hazards(
                pieces.spell,
                pieces.entry,
                each.exits(parameters),
                pieces.age_origin,
                each.amounts,
                float(ultimate),
                float(np.exp(transform)),
                *each.selection(parameters),
                pieces.block_starts,
                pieces.chunk_starts,
                each.node_cubics(parameters),
                each.taper_cubics,
                each.node_times,
                running_integrals(panel.lagrange, panel.weights * np.exp(level.value), panel.day_of_point),
                panel.first,
                cuts,
                hazards,
            )
        return hazards

    def steepness(self, parameters: Floats) -> float:
        """Return the most that any life's log A changes across a panel.

        The interpolation is accurate while this is small.
        """
        steepest = 0.0
        for each in self._ultimate:
            pieces, starts = each.pieces, each.pieces.block_starts[:-1]
            oldest, youngest = (extreme.reduceat(pieces.age_origin, starts) for extreme in (np.minimum, np.maximum))
            origins = np.linspace(oldest, youngest, 9)
            t = each.node_times - origins[:, :, None]
            cubics = np.moveaxis(each.node_cubics(parameters), 1, 0)
            log_hazard = cubics[0] + t * (cubics[1] + t * (cubics[2] + t * cubics[3]))
            steepest = max(steepest, float(np.ptp(log_hazard, axis=2).max()))
        return steepest

    def _buffer(self, shape: tuple[int, ...], purpose: str) -> Floats:
        """Return an array that is kept between evaluations, as fresh memory costs more time than the sums do."""
        size = math.prod(shape)
        if purpose not in self._buffers or len(self._buffers[purpose]) < size:
            buffer = np.empty(size + NODES)
            self._buffers[purpose] = buffer[
                -buffer.ctypes.data // buffer.itemsize % NODES :
            ]  # no vector spans two cache lines
        return self._buffers[purpose][:size].reshape(shape)

    def _passes(self, parameters: Floats) -> list[PanelPass]:
        """Select pieces are cut for terms up to a power of two, on panels of at most half the term."""
        if not self.terms.spec.selection:
            return self._ultimate
        log_term = parameters[self.terms.selection_part][1]
        if (years := 2.0 ** (np.floor(log_term / np.log(2)) + 1)) not in self._select:
            self._select[years] = panel_passes(self._experience, self.terms, min(years / 4, self._panel_years), years)
        return self._ultimate + self._select[years]

    def _add_deaths(self, parameters: Floats, total: LikelihoodAt) -> None:
        terms = self.terms
        total.value += self._death_totals @ parameters[terms.life_part]
        total.gradient[terms.life_part] += self._death_totals
        if terms.spec.amount:
            scale = float(np.exp(parameters[terms.amount_part][1]))
            sums = sum_amount_curve(self._death_amounts, self._death_tapers, scale)
            _add_scaled_curve(total, terms.amount_part, parameters, *sums)
        if terms.spec.selection:
            term = float(np.exp(parameters[terms.selection_part][1]))
            sums = sum_selection_shape(self._experience.durations_at_death, term)
            _add_scaled_curve(total, terms.selection_part, parameters, *sums)
        for days, calendar in self._death_calendars:
            for stratum, deaths in enumerate(self.deaths[:, days]):
                level = calendar.log_level(parameters[terms.time_part], stratum)
                total.value += deaths @ level.value
                total.gradient[terms.time_part.start + level.positions] += deaths @ level.slopes
                self._add_to_decay_information(total, stratum, -deaths @ level.curvature)

    def _subtract_integrated_hazard(self, parameters: Floats, each: PanelPass, total: LikelihoodAt) -> None:
        panel, stratum, by_life = each.panel, each.stratum, slice(0, self.terms.time_part.start)
        level = each.calendar.log_level(parameters[self.terms.time_part], stratum)
        time, slopes = by_life.stop + level.positions, level.slopes
        information, at_points = self._sum_over_lives(parameters, each, panel.weights * np.exp(level.value))
        expected, derivatives = at_points[0], at_points[1:]
        cross = derivatives @ slopes
        total.value -= expected.sum()
        total.gradient[by_life] -= derivatives.sum(axis=1)
        total.gradient[time] -= expected @ slopes
        total.information[by_life, by_life] += information
        total.information[by_life, time] += cross
        total.information[time, by_life] += cross.T
        weighted_slopes = np.multiply(slopes.T, expected, out=self._buffer(slopes.T.shape, "time"))
        total.information[np.ix_(time, time)] += weighted_slopes @ slopes
        self._add_to_decay_information(total, stratum, float(expected @ level.curvature))
        total.expected[stratum] += np.bincount(panel.first + panel.day_of_point, expected, self._days)

    def _sum_over_lives(self, parameters: Floats, each: PanelPass, mass: Floats) -> tuple[Floats, Floats]:
        terms, panel, pieces = self.terms, each.panel, each.pieces
        ultimate, transform = parameters[terms.amount_part] if terms.spec.amount else (0.0, 0.0)
        chunks, rows = len(pieces.chunk_starts) - 1, 1 + terms.time_part.start
        scales = np.ones((rows, NODES))
        scales[1:][terms.life_part] = terms.life.time_scale(panel.nodes).T
        information, at_points = np.empty((chunks, rows, rows)), self._buffer((chunks, rows, len(mass)), "points")
        sum_over_lives(
            pieces.entry,
            each.exits(parameters),
            pieces.age_origin,
            each.amounts,
            float(ultimate),
            float(np.exp(transform)),
            *each.selection(parameters),
            pieces.block_starts,
            pieces.chunk_starts,
            each.node_cubics(parameters),
            each.taper_cubics,
            each.loadings,
            scales,
            each.node_times,
            running_integrals(panel.lagrange, mass, panel.day_of_point),
            panel.lagrange,
            mass,
            panel.day_of_point,
            self._buffer((chunks, panel.days + 1, rows, NODES), "days"),
            information,
            at_points,
        )
        return information.sum(axis=0)[1:, 1:], at_points.sum(axis=0, out=self._buffer(at_points.shape[1:], "sums"))

    def _add_to_decay_information(self, total: LikelihoodAt, stratum: int, amount: float) -> None:
        if self.terms.time.obnr:
            position = self.terms.decay_part.start + stratum
            total.information[position, position] += amount


def _add_scaled_curve(
    total: LikelihoodAt, pair: slice, parameters: Floats, curve: float, slope: float, curvature: float
) -> None:
    """Add the derivatives of a scaled curve.

    A pair's first parameter multiplies a curve, whose slope and curvature are those in its second.
    """
    size = parameters[pair][0]
    total.value += size * curve
    total.gradient[pair] += [curve, size * slope]
    total.information[pair, pair] -= [[0, slope], [slope, size * curvature]]
