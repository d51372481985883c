"""The curves in age, amount and duration: Hermite (Shocks eq. 1, 2, 5 and 6) and B-splines (eq. 11)."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from portmort_pipeline.dates import Flags, Floats
from portmort_pipeline.thresholds import TOLERABLE_SHARE

_CUBIC = 3
_LEAST_DEATHS = 5  # between two knots

TRANSFORM = "AmountTransformParameter"
AMOUNT_PARAMETERS = ["AmountUltimate", TRANSFORM]

INITIAL, TERM = SELECTION_PARAMETERS = "SelectionInitial", "SelectionTerm"  # the term is fitted as its log
TERM_RANGE = (0.5, 10.0)  # years
INITIAL_RANGE = (-4.0, 2.0)  # with no deaths among the newest lives, it would run to minus infinity


def held_outside(cubic: list[float]) -> Floats:
    """Return the coefficients of 1, t, t², t³ below t = 0, between 0 and 1, and above 1."""
    return np.array([[cubic[0], 0, 0, 0], cubic, [sum(cubic), 0, 0, 0]], dtype=float)


H00 = held_outside([1, 0, -3, 2])
H01 = held_outside([0, 0, 3, -2])
H10 = held_outside([0, 1, -2, 1])
H11 = held_outside([0, 0, -1, 1])


# For each value of `age`: its parameters besides Intercept and Oldest, and the cubic that each multiplies.
HERMITE_FORMS: dict[str, dict[str, Floats]] = {
    "hermite1": {},
    "hermite2": {"AgeGradientYoungest": H10},
    "hermite3": {"AgeGradientOldest": H11},
    "hermite4": {"AgeGradientYoungest": H10, "AgeGradientOldest": H11},
}


@dataclass(frozen=True)
class AgeBasis:
    """It spans the ages at which there are deaths. Beyond them the curve is held flat, as nothing could shape it."""

    knots: Floats
    youngest: float
    oldest: float

    @classmethod
    def over(cls, ages_at_death: Floats, spacing: float) -> "AgeBasis":
        ages = np.sort(ages_at_death)
        youngest, oldest = np.floor(ages[0]), np.floor(ages[-1]) + 1
        inner = np.arange(youngest + spacing, oldest - spacing / 4, spacing)
        # A spline with next to no deaths under it would swing wildly, so thin intervals are joined.
        kept, before = [], 0
        for knot, below in zip(inner, np.searchsorted(ages, inner), strict=True):
            if min(below - before, len(ages) - below) >= _LEAST_DEATHS:
                kept.append(knot)
                before = below
        outside = spacing * np.arange(_CUBIC + 1)
        return cls(np.r_[youngest - outside[::-1], kept, oldest + outside], youngest, oldest)

    def at(self, ages: Floats) -> Floats:
        return BSpline.design_matrix(np.clip(ages, self.youngest, self.oldest), self.knots, _CUBIC).toarray()

    def sum_at(self, ages: Floats) -> Floats:
        return BSpline.design_matrix(np.clip(ages, self.youngest, self.oldest), self.knots, _CUBIC).sum(axis=0)

    @property
    def centres(self) -> Floats:
        """Coefficients in proportion to these make a straight line."""
        return np.convolve(self.knots[1:-1], np.ones(_CUBIC) / _CUBIC, "valid")

    def as_cubics(self, origin: float, span: float) -> tuple[Floats, Floats]:
        """Return the breaks, and splines × segments × the coefficients of 1, t, t², t³; t = (age − origin) / span."""
        edges = self.knots[_CUBIC:-_CUBIC]
        shapes = np.zeros((len(self.knots) - _CUBIC - 1, len(edges) + 1, 4))
        shapes[:, 0, 0], shapes[:, -1, 0] = self.at(edges[[0, -1]])
        for segment in range(1, len(edges)):
            ages = np.linspace(edges[segment - 1], edges[segment], 4)
            shapes[:, segment] = np.linalg.solve(np.vander((ages - origin) / span, increasing=True), self.at(ages)).T
        return (edges - origin) / span, shapes


def transformed(amounts: Floats, transform: float | Floats) -> Floats:
    """Return τ, which maps amounts onto [0, 1)."""
    scaled = amounts * np.exp(transform)
    return scaled / (1 + scaled)


def amount_shape(amounts: Floats, transform: float | Floats) -> Floats:
    """Return h01(τ)."""
    tau = transformed(amounts, transform)
    return tau * tau * (3 - 2 * tau)


def transform_range(amounts: Floats) -> tuple[float, float, float]:
    """Return the lowest useful transform parameter, a start, and the highest.

    Beyond them τ is near 0 or 1 for everyone.
    """
    largest, typical, smallest = -np.log(np.quantile(amounts[amounts > 0], [0.999, 0.5, 0.001], overwrite_input=True))
    return largest - 2, typical, smallest + 2


def why_amounts_mislead(amounts: Floats | None, died: Flags) -> str | None:
    """Return why the amounts cannot be used, if that is so.

    Many systems clear a pension when it ceases. The dead then look poor, or drop out of a fit by amount.
    """
    if amounts is None:
        return "the extract has no amount"
    if not (amounts[died] > 0).any():
        return "the extract has no amount for any death"
    lacking = ~(amounts > 0)
    if not lacking.any():
        return None
    of_dead, of_others = lacking[died].mean(), lacking[~died].sum() / max((~died).sum(), 1)
    chance = 3 * np.sqrt(lacking.mean() / died.sum())
    if of_dead - of_others > max(TOLERABLE_SHARE, chance, of_others / 2):
        return (
            f"the amount is blank or zero for {of_dead:.1%} of the dead and only {of_others:.1%} of the rest. "
            "Ask for the pension in payment at death"
        )
    return None


def selection_shape(durations: Floats, term: float | Floats) -> Floats:
    u = np.clip(durations / term, 0, 1)
    return 1 - u * u * (3 - 2 * u)


def sum_selection_shape(durations: Floats, term: float) -> tuple[float, float, float]:
    """Return the sum of the shape, with its first and second derivatives in the log of the term."""
    u = durations[durations < term] / term
    return float(selection_shape(u, 1).sum()), float(6 * u * u @ (1 - u)), float(u * u @ (18 * u - 12))
