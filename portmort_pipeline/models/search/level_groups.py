"""Group the levels of a factor that the deaths cannot tell apart."""

import math

import numpy as np
from scipy.special import stirling2

from portmort_pipeline.dates import Floats


def grouping_penalty(levels: int, groups: int) -> float:
    """Added to the BIC: twice the log of the number of such groupings. The best of many would pass by chance."""
    return 2 * math.log(stirling2(levels, groups, exact=True))


def best_grouping(effects: Floats, covariance: Floats, cost: float, levels: int) -> list[list[int]]:
    """Merge the nearest two groups by Wald's test, again and again, and keep the grouping with the lowest BIC.

    It has two groups at least. `cost` is the BIC's charge for a parameter. Some `levels` may share an effect already.
    """
    groups, chi_squared, tried = [[level] for level in range(len(effects))], 0.0, []
    while True:
        tried.append((chi_squared + cost * len(groups) + grouping_penalty(levels, len(groups)), groups))
        if len(groups) == 2:
            return min(tried, key=lambda each: each[0])[1]
        places = np.triu_indices(len(groups), 1)
        one, other = (np.array([group[0] for group in groups])[place] for place in places)
        variances = np.maximum(covariance[one, one] + covariance[other, other] - 2 * covariance[one, other], 1e-300)
        differences = effects[one] - effects[other]
        pair = np.argmin(differences**2 / variances)
        chi_squared += differences[pair] ** 2 / variances[pair]
        # Given that the two are equal, all the estimates move as they are correlated with the difference.
        with_difference = covariance[one[pair]] - covariance[other[pair]]
        effects = effects - with_difference * differences[pair] / variances[pair]
        covariance = covariance - np.outer(with_difference, with_difference) / variances[pair]
        merged = [groups[place[pair]] for place in places]
        groups = [*(group for group in groups if group not in merged), sorted(merged[0] + merged[1])]
