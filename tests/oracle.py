"""The log-likelihood by plain quadrature of the papers' formulae. It shares no code with the package."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline
from scipy.special import ndtr

RHO = {
    "logistic": lambda s, decay: s * np.exp(decay) / (1 + s * np.exp(decay)),
    "exponential": lambda s, decay: 1 - np.exp(-s * np.exp(decay)),
    "inverse_tangent": lambda s, decay: 2 / np.pi * np.arctan(s * np.exp(decay)),
    "gaussian": lambda s, decay: 2 * ndtr(s * np.exp(decay)) - 1,
    "inverse_exponential": lambda s, decay: 2 / (1 + np.exp(-s * np.exp(decay))) - 1,
    "squared_exponential": lambda s, decay: 1 - np.exp(-(s**2) * np.exp(decay)),
}


def decimal(dates):
    dates = pd.DatetimeIndex(dates)
    return (dates.year + (dates.day_of_year - 1) / (365 + dates.is_leap_year)).to_numpy()


class Oracle:
    def __init__(self, spells, parameters, extract_year, obnr=None, knots=None, degree=3):
        self.degree = degree
        self.spells, self.p, self.extract_year, self.obnr, self.knots = spells, parameters, extract_year, obnr, knots
        self.birth = decimal(spells["date_of_birth"])
        entry = decimal(spells["entry_date"])
        self.commenced = np.where(entry > entry.min(), entry, -np.inf)
        self.alpha, self.omega = self._by_life("Intercept", ""), self._by_life("Oldest", ":Oldest")
        self.decay = self._by_life("OBNRdecay", ":OBNRdecay")
        if "AmountUltimate" in parameters:
            scaled = spells["amount"].to_numpy() * np.exp(parameters["AmountTransformParameter"])
            tau = scaled / (1 + scaled)
            self.alpha += parameters["AmountUltimate"] * tau**2 * (3 - 2 * tau)

    def _by_life(self, name, suffix):
        value = np.full(len(self.spells), self.p.get(name, 0), dtype=float)
        for factor in ("gender", "region"):
            if factor in self.spells:
                for level in self.spells[factor].unique():
                    addition = self.p.get(f"{factor.title()}.{level}{suffix}", 0.0)
                    value += addition * (self.spells[factor] == level).to_numpy()
        return value

    def log_hazard(self, rows, y):
        p = self.p
        t = np.clip((y - self.birth[rows] - 50) / 60, 0, 1) if "Oldest" in p else 0
        value = (self.alpha[rows] + p.get("Time", 0) * (y - 2000)) * (1 + 2 * t) * (1 - t) ** 2
        value += self.omega[rows] * t**2 * (3 - 2 * t)
        value += p.get("AgeGradientYoungest", 0) * t * (1 - t) ** 2 + p.get("AgeGradientOldest", 0) * t**2 * (t - 1)
        if "SeasonalExcess" in p:
            value += np.exp(p["SeasonalExcess"]) * np.cos(2 * np.pi * (y - p["SeasonalPeak"]))
        if "SeasonalAge" in p:
            angle, decades = 2 * np.pi * (y - p["SeasonalPeak"]), (np.clip(y - self.birth[rows], 50, 110) - 80) / 10
            value += decades * (p["SeasonalAge"] * np.cos(angle) + p["SeasonalAgeShift"] * np.sin(angle))
        if "SelectionInitial" in p:
            u = np.clip((y - self.commenced[rows]) / p["SelectionTerm"], 0, 1)
            value += p["SelectionInitial"] * (1 + 2 * u) * (1 - u) ** 2
        if self.knots is not None:
            kappa = [p.get(f"TimeSpline.{j}", 0) for j in range(len(self.knots) - self.degree - 1)]
            value += BSpline(self.knots, kappa, self.degree)(y)
        if self.obnr:
            value += np.log(RHO[self.obnr](self.extract_year - y, self.decay[rows]))
        return value

    def log_likelihood(self, start):
        entry, exit_ = np.maximum(decimal(self.spells["entry_date"]), start), decimal(self.spells["exit_date"])
        died = np.flatnonzero(self.spells["died"] & (exit_ >= start))
        total = self.log_hazard(died, exit_[died]).sum()

        cuts = [*np.arange(start, self.extract_year, 0.25), self.extract_year]
        cuts += list(self.extract_year - 2.0 ** -np.arange(13)) if self.obnr else []
        cuts += [] if self.knots is None else [knot for knot in self.knots if start < knot < self.extract_year]
        for opens, closes in pairwise(np.unique(cuts)):
            for youngest, oldest in pairwise([0, 50, 110, 200]):
                low = np.maximum(np.maximum(entry, opens), self.birth + youngest)
                high = np.minimum(np.minimum(exit_, closes), self.birth + oldest)
                kink = np.minimum(np.maximum(self.commenced + self.p.get("SelectionTerm", 0), low), high)
                total -= self._integral(low, kink) + self._integral(np.maximum(kink, low), high)
        return total

    def _integral(self, low, high):
        rows = np.flatnonzero(high > low)
        low, half = low[rows], (high - low)[rows] / 2
        return sum(
            (weight * half * np.exp(self.log_hazard(rows, low + half * (1 + position)))).sum()
            for position, weight in zip(*np.polynomial.legendre.leggauss(5), strict=True)
        )
