"""The left-truncated log-likelihood (Delays eq. 13, Shocks eq. 8), with its analytic gradient and information."""

from dataclasses import dataclass

import numpy as np

from portmort_pipeline.dates import Floats
from portmort_pipeline.models.amount_term import amount_curve
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.kernel import sum_over_lives
from portmort_pipeline.models.panels import LONGEST_PANEL_YEARS, NODES, Panel, make_panels
from portmort_pipeline.models.pieces import Pieces, cut_pieces
from portmort_pipeline.models.terms import Terms


@dataclass
class Evaluation:
    value: float
    gradient: Floats
    information: Floats  # minus the Hessian
    expected: Floats  # strata × days: the deaths expected to be reported, in line with Experience.years


class Likelihood:
    def __init__(self, experience: Experience, terms: Terms, panel_years: float = LONGEST_PANEL_YEARS) -> None:
        self.terms = terms
        self._days = len(experience.years)
        self._panels = make_panels(experience.years, terms.time, panel_years)
        self._calendars = [terms.time.at(panel.points) for panel in self._panels]
        self._pieces = cut_pieces(experience, terms, self._panels)
        self._shapes = {key: self._block_shapes(pieces) for key, pieces in self._pieces.items()}

        died, strata = experience.died, terms.strata(experience)
        age, years, codes = experience.at_death()
        self._death_totals = terms.life.columns(age, years, codes).sum(axis=0)
        self._death_amounts = np.empty(0) if experience.amount is None else experience.amount[died]
        self._death_reach = terms.life.curve(terms.life.intercept_shape, age)

        strata_count = max(len(terms.time.decay_names), 1)
        self.deaths = np.array([experience.deaths_by_day(strata == stratum) for stratum in range(strata_count)])
        self._death_days = self.deaths.any(axis=0)
        self._death_calendar = terms.time.at(experience.years[self._death_days])

    def __call__(self, parameters: Floats) -> Evaluation:
        count = len(parameters)
        total = Evaluation(0.0, np.zeros(count), np.zeros((count, count)), np.zeros(self.deaths.shape))
        with np.errstate(over="ignore", invalid="ignore"):  # a trial step may overflow, and is then refused
            self._add_deaths(parameters, total)
            for panel, stratum in self._pieces:
                self._subtract_integrated_hazard(parameters, panel, stratum, total)
            # Negative expected deaths mean parameters so wild that the interpolation has failed.
            sound = np.isfinite(total.information).all() and total.expected.min() > -1e-6
        if not (sound and np.isfinite(total.value)):
            total.value = -np.inf
        return total

    def steepness(self, parameters: Floats) -> float:
        """The most that any life's log A changes across a panel. The interpolation is accurate while this is small."""
        life, steepest = self.terms.life, 0.0
        for (number, stratum), pieces in self._pieces.items():
            nodes, starts = self._panels[number].nodes, pieces.block_starts[:-1]
            oldest, youngest = (extreme.reduceat(pieces.age_origin, starts) for extreme in (np.minimum, np.maximum))
            origins = np.linspace(oldest, youngest, 9)
            t = nodes / life.age_span - origins[:, :, None]
            scaled = life.time_scale(nodes) * parameters[self.terms.life_part]
            cubics = np.einsum("bpj,kp->jbk", self._shapes[number, stratum], scaled)
            log_hazard = cubics[0] + t * (cubics[1] + t * (cubics[2] + t * cubics[3]))
            steepest = max(steepest, float(np.ptp(log_hazard, axis=2).max()))
        return steepest

    def _block_shapes(self, pieces: Pieces) -> Floats:
        life = self.terms.life
        shapes = np.stack([parameter.shape for parameter in life.parameters], axis=1)[pieces.block_segment]
        return np.ascontiguousarray(shapes * life.membership(pieces.block_codes, len(shapes))[:, :, None])

    def _add_deaths(self, parameters: Floats, total: Evaluation) -> None:
        terms = self.terms
        total.value += self._death_totals @ parameters[terms.life_part]
        total.gradient[terms.life_part] += self._death_totals
        if terms.spec.amount:
            part = terms.amount_part
            ultimate, transform = parameters[part]
            curve, slope, curvature = amount_curve(self._death_amounts, transform) @ self._death_reach
            total.value += ultimate * curve
            total.gradient[part] += [curve, ultimate * slope]
            total.information[part, part] -= [[0, slope], [slope, ultimate * curvature]]
        for stratum, deaths in enumerate(self.deaths[:, self._death_days]):
            log_level, slopes, curvature = self._death_calendar.log_level(parameters[terms.time_part], stratum)
            total.value += deaths @ log_level
            total.gradient[terms.time_part] += deaths @ slopes
            self._add_to_decay_information(total, stratum, -deaths @ curvature)

    def _subtract_integrated_hazard(self, parameters: Floats, number: int, stratum: int, total: Evaluation) -> None:
        panel, time = self._panels[number], self.terms.time_part
        by_life = slice(0, time.start)
        log_level, slopes, curvature = self._calendars[number].log_level(parameters[time], stratum)
        mass = panel.weights * np.exp(log_level)
        information, at_risk = self._sum_over_lives(parameters, panel, (number, stratum), mass)

        # The deaths expected at each quadrature point, and their derivatives in the life parameters.
        at_points = np.einsum("nk,knc->nc", panel.lagrange * mass[:, None], at_risk[:, panel.day_of_point])
        expected, derivatives = at_points[:, 0], at_points[:, 1:]
        cross = derivatives.T @ slopes
        total.value -= expected.sum()
        total.gradient[by_life] -= derivatives.sum(axis=0)
        total.gradient[time] -= expected @ slopes
        total.information[by_life, by_life] += information
        total.information[by_life, time] += cross
        total.information[time, by_life] += cross.T
        total.information[time, time] += slopes.T @ (slopes * expected[:, None])
        self._add_to_decay_information(total, stratum, expected @ curvature)
        total.expected[stratum] += np.bincount(panel.first + panel.day_of_point, expected, self._days)

    def _sum_over_lives(
        self, parameters: Floats, panel: Panel, key: tuple[int, int], mass: Floats
    ) -> tuple[Floats, Floats]:
        terms, pieces = self.terms, self._pieces[key]
        ultimate, transform = parameters[terms.amount_part] if terms.spec.amount else (0.0, 0.0)
        chunks, count = len(pieces.chunk_starts) - 1, terms.time_part.start
        information = np.zeros((chunks, NODES, count, count))
        at_risk = np.zeros((chunks, NODES, panel.days + 1, count + 1))
        sum_over_lives(
            pieces.entry,
            pieces.exit,
            pieces.age_origin,
            amount_curve(pieces.amount, transform),
            float(ultimate),
            pieces.block_starts,
            pieces.chunk_starts,
            self._shapes[key],
            terms.life.intercept_shape[pieces.block_segment],
            panel.nodes / terms.life.age_span,
            terms.life.time_scale(panel.nodes),
            parameters[terms.life_part].copy(),
            panel.running_integrals(mass),
            information,
            at_risk,
        )
        return information.sum(axis=(0, 1)), at_risk.sum(axis=0)

    def _add_to_decay_information(self, total: Evaluation, stratum: int, amount: float) -> None:
        if self.terms.time.obnr:
            position = self.terms.decay_part.start + stratum
            total.information[position, position] += amount
