"""Choose a time spline from weekly counts: further knots by BIC, or how hard to penalise a dense one.

A knot costs one degree of freedom for its coefficient, and each cluster of knots one more for the choice of position.
"""

from dataclasses import dataclass

import numpy as np

from portmort_pipeline.dates import Floats
from portmort_pipeline.models.terms.calendar import count_clusters, spline_knots
from portmort_pipeline.models.terms.spec import TimeSplineSpec
from portmort_pipeline.statistics.poisson import Weeks, roughness, spline_basis

_MOST_KNOTS = 24
# A further knot in a cluster rests on a few weeks' deaths, so the search charges it log √n and not log n. At the
# full charge a shock's peak comes out blunt. The model's own BIC does count it in full.
_FURTHER_KNOT = 0.5
_CLEAR_WEEKS_AT_ENDS = 2
# No single knot can shape a brief shock, so groups are tried too: the weeks from the first knot to each.
_GROUPS = (
    [(0,)],
    [(0, 2), (0, 4), (0, 8)],
    [(0, 1, 2), (0, 2, 4), (0, 4, 8), (0, 8, 16)],
    [(0, 1, 2, 3), (0, 2, 4, 6), (0, 2, 5, 10), (0, 4, 8, 12)],
)

_SMOOTHINGS = 10 ** np.arange(7, -1.01, -0.2)


@dataclass(frozen=True)
class _KnotFit:
    places: frozenset[int]
    columns: Floats
    fitted: Floats
    log_likelihood: float


def search_knots(weeks: Weeks, spec: TimeSplineSpec, day_edges: Floats, lives: int) -> list[float]:
    """Add the best knot or group, move each knot to its best week, drop any that no longer pays, and repeat."""
    search = _KnotSearch(weeks, spec, day_edges, lives)
    best, criterion = search.plain, search.criterion
    while len(best.places) < _MOST_KNOTS:
        # Refining is the slow part, and cannot rescue a fit that starts far behind.
        promising = [each for each in search.additions(best) if criterion(each) > criterion(best) - 2 * search.cost]
        refined = [search.refined(each) for each in sorted(promising, key=criterion)[-3:]]
        if not refined or criterion(better := max(refined, key=criterion)) < criterion(best) + 0.01:
            break
        best = better
    return sorted(search.candidates[list(best.places)].tolist())


class _KnotSearch:
    def __init__(self, weeks: Weeks, spec: TimeSplineSpec, day_edges: Floats, lives: int) -> None:
        self._weeks, self._spec, self._period = weeks, spec, (day_edges[0], day_edges[-1])
        self.candidates = day_edges[weeks.opens[_CLEAR_WEEKS_AT_ENDS : 1 - _CLEAR_WEEKS_AT_ENDS]]
        # A further knot adds just this truncated power to the curves that the splines can make.
        after = weeks.years[:, None] - self.candidates
        self._powers = np.where(after > 0, after**spec.degree, 0.0)
        # Half-yearly knots put every winter's peak on 1 January. No knot is to be spent on moving it a few weeks.
        self._late_winter = np.sin(2 * np.pi * weeks.years)
        self._fits: dict[frozenset[int], _KnotFit] = {}
        self.plain = self.fit(frozenset(), None)
        self.cost = np.log(max(lives, 100)) / 2 * weeks.dispersion(self.plain.fitted)  # of a degree of freedom

    def criterion(self, choice: _KnotFit) -> float:
        """Return the log-likelihood less the cost of the knots, which is minus half the BIC."""
        knots = self.candidates[list(choice.places)].tolist()
        clusters = count_clusters(knots)
        return float(choice.log_likelihood - self.cost * (2 * clusters + _FURTHER_KNOT * (len(knots) - clusters)))

    def fit(self, places: frozenset[int], near: _KnotFit | None) -> _KnotFit:
        if places not in self._fits:
            knots = spline_knots(self._spec, *self._period, self.candidates[list(places)].tolist())
            splines = spline_basis(knots, self._spec.degree, self._weeks.years).toarray()
            columns = np.column_stack([splines, self._late_winter])
            regression = self._weeks.regress(columns, near=near.fitted if near else None)
            self._fits[places] = _KnotFit(places, columns, regression.fitted, float(regression.value))
        return self._fits[places]

    def additions(self, choice: _KnotFit) -> list[_KnotFit]:
        """Return the best group of each size, found by the score test at every week at once."""
        directions, scores = self._new_directions(choice, slice(None))
        gram, found = directions.T @ directions, []
        for patterns in _GROUPS:
            groups = np.vstack([np.arange(len(scores) - pattern[-1])[:, None] + pattern for pattern in patterns])
            if len(groups):
                information = gram[groups[:, :, None], groups[:, None, :]] + 1e-9 * np.eye(groups.shape[1])
                gains = (np.linalg.solve(information, scores[groups][:, :, None])[:, :, 0] * scores[groups]).sum(axis=1)
                found.append(self.fit(choice.places | set(groups[gains.argmax()].tolist()), choice))
        return found

    def refined(self, choice: _KnotFit) -> _KnotFit:
        while True:
            choice = self._relocated(choice)
            fewer = [self.fit(choice.places - {place}, choice) for place in sorted(choice.places)]
            fewer = [self._relocated(max(fewer, key=self.criterion))] if fewer else []
            if not fewer or self.criterion(fewer[0]) < self.criterion(choice):
                return choice
            choice = fewer[0]

    def _relocated(self, choice: _KnotFit) -> _KnotFit:
        while True:
            before = choice
            for place in sorted(before.places):
                without = self.fit(choice.places - {place}, choice)
                nearby = slice(max(place - 12, 0), place + 13)
                moved = nearby.start + int(np.abs(self._new_directions(without, nearby)[1]).argmax())
                choice = max(choice, self.fit(without.places | {moved}, choice), key=self.criterion)
            if self.criterion(choice) < self.criterion(before) + 0.1:
                return choice

    def _new_directions(self, choice: _KnotFit, among: slice) -> tuple[Floats, Floats]:
        """Return the unit vector that each candidate knot adds to the space of the splines, and its score statistic."""
        root = np.sqrt(np.maximum(choice.fitted, 1e-9))
        spanned = np.linalg.qr(choice.columns * root[:, None])[0]
        powers = self._powers[:, among] * root[:, None]
        directions = powers - spanned @ (spanned.T @ powers)
        length = np.linalg.norm(directions, axis=0)
        directions /= np.where(length > 1e-11 * np.linalg.norm(powers, axis=0), length, np.inf)  # else already a knot
        return directions, (self._weeks.deaths - choice.fitted) / root @ directions


def choose_smoothing(weeks: Weeks, spec: TimeSplineSpec, day_edges: Floats) -> float:
    """Return the smoothing with the greatest marginal likelihood, by Laplace's approximation.

    The BIC would choose so much smoothing as to flatten the seasons and blunt a shock.
    """
    columns = spline_basis(spline_knots(spec, day_edges[0], day_edges[-1]), spec.degree, weeks.years).toarray()
    penalty, rank = roughness(columns.shape[1]), max(columns.shape[1] - 2, 0)
    log_marginal_likelihoods, fitted = [], None
    for smoothing in _SMOOTHINGS:
        regression = weeks.regress(columns, smoothing * penalty, fitted)
        fitted = regression.fitted
        log_determinants = rank * np.log(smoothing) - np.linalg.slogdet(regression.information)[1]
        log_marginal_likelihoods.append(regression.value + log_determinants / 2)
    return float(_SMOOTHINGS[np.argmax(log_marginal_likelihoods)])
