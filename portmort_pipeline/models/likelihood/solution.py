"""A model at its maximum likelihood."""

from dataclasses import dataclass, field

import numpy as np

from portmort_pipeline.dates import Floats
from portmort_pipeline.models.likelihood.log_likelihood import LikelihoodAt
from portmort_pipeline.models.terms.calendar import count_clusters
from portmort_pipeline.models.terms.model_terms import Terms
from portmort_pipeline.statistics.newton import Optimum
from portmort_pipeline.statistics.poisson import roughness


@dataclass
class Solution:
    terms: Terms
    optimum: Optimum[LikelihoodAt]
    converged: bool
    panel_years: float
    boundaries: dict[str, str] = field(default_factory=dict)  # parameter: why it is no ordinary estimate
    without_std_error: dict[str, str] = field(default_factory=dict)  # parameter: why its estimate has no standard error
    delay_found: bool = False
    seconds: float = 0.0  # with those of the simpler models that it started from

    @property
    def by_name(self) -> dict[str, float]:
        return dict(zip(self.terms.names, self.optimum.parameters, strict=True))

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood without any penalty on roughness."""
        parameters = self.optimum.parameters
        finite = np.where(np.isfinite(parameters), parameters, 0)
        return float(self.optimum.evaluation.value + finite @ roughness_penalty(self.terms) @ finite / 2)

    @property
    def extra_degrees_of_freedom(self) -> float:
        """Beyond the count of parameters: one more for each cluster of searched knots, and fewer under a penalty."""
        spline = self.terms.time.spline
        if spline is None:
            return 0.0
        shrunk = (
            np.sum(self.optimum.covariance() * roughness_penalty(self.terms))
            if spline.smoothing and self.converged
            else 0
        )
        return count_clusters(spline.searched) - float(shrunk)


def roughness_penalty(terms: Terms) -> Floats:
    """Return the matrix P, where a penalised spline takes ½ βᵀ P β from the log-likelihood."""
    penalty = np.zeros((len(terms.names), len(terms.names)))
    if (spline := terms.time.spline) and spline.smoothing:
        penalty[terms.spline_part, terms.spline_part] = spline.smoothing * roughness(len(spline.has_deaths))[1:, 1:]
    return penalty
