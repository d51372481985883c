"""The steps of age and duration in which members are followed. The settings import them, and must not load numba."""

import numpy as np

LAST_AGE, STEPS_A_YEAR = 120, 4
STEP_EDGES = np.arange(LAST_AGE * STEPS_A_YEAR + 1) / STEPS_A_YEAR
STEP_AGES = (STEP_EDGES[:-1] + STEP_EDGES[1:]) / 2

DURATIONS_A_YEAR = 32
DURATIONS = np.arange(10 * DURATIONS_A_YEAR + 1) / DURATIONS_A_YEAR  # selection is over by the last
