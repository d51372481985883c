"""A solved model with what it was fitted to: all that the basis and the diagnostics work from."""

from dataclasses import dataclass

import numpy as np

from portmort_pipeline.dates import Floats
from portmort_pipeline.models.diagnostics.dimensions import Diagnostics
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.fitting.maximum_likelihood import Solution
from portmort_pipeline.models.terms.model_terms import Terms

Z_95 = 1.959964


@dataclass(frozen=True)
class Estimate:
    solution: Solution
    experience: Experience
    covariance: Floats  # of the parameters as fitted, times `widening`
    widening: float  # the dispersion if intervals are to allow for it, else 1
    diagnostics: Diagnostics

    @property
    def terms(self) -> Terms:
        return self.solution.terms

    @property
    def parameters(self) -> Floats:
        return self.solution.optimum.parameters

    def draws(self, count: int, seed: int) -> Floats:
        """A column for each draw from the parameters' normal distribution. They come in opposite pairs."""
        scale = np.sqrt(np.maximum(np.diag(self.covariance), 1e-300))
        values, vectors = np.linalg.eigh(self.covariance / np.outer(scale, scale))
        # The symmetric root, since the signs of eigenvectors are arbitrary and would change the draws.
        root = scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)
        errors = root @ np.random.default_rng(seed).standard_normal((len(scale), count // 2))
        return self.parameters[:, None] + np.hstack([errors, -errors])
