"""The priors of the nowcast and of the basis, each beside the data that set it. docs/methods.md has the equations.

"The registries" are 15 US places, whose weekly publications of 2020 benchmarks/real_reporting.py replays. Its `TUNED`
lists the priors that were adjusted on that replay. A dictionary is a curve, joined by straight lines on a log scale.
An SD is a standard deviation.
"""

# The usual curve. Its daily increment in log ρ falls as a power of the delay, which is the slope here.
# The registries report half of their deaths within 5 to 50 days, and the portfolios of Delays within about two months.
# A registry's tail is over in months, and an administrator's can be nearly flat for years, so the slope is loose.

CURVE_LEVEL_DAYS, CURVE_LEVEL, CURVE_LEVEL_SD = 10, 0.06, 3.5  # the increment at ten days, and the SD of its log
SLOPES = {5: 1, 25: 2, 45: 2, 150: 2, 400: 1.5}
SLOPE_SDS = {45: 0.5, 150: 1.5}  # of the log of the slope
SLOPE_PERSISTENCE = 1.5  # the span of log delay over which a departure from it persists

# How one extract's curve strays from the usual one. In the registries the mean delay varies by about 1.5 days in 10,
# and in the slowest by 3 days in 47.

STRETCH_SD = 0.1  # of the log of every delay
SHAPE_SDS = {0.3: 0.1, 0.8: 0.1, 0.96: 0.2, 0.995: 0.8}  # of the log increment, where ρ has these values
ROUGHNESS = 0.1  # of one week's log ρ, times (log ρ)²: barely reported weeks are erratic, most of all in the slowest
REGISTRY_DELAY_DAYS = 12  # beyond this mean delay those SDs fall in proportion, and so stay the same in days
DRIFT = 0.4  # the SD of a month's lasting change, over that of a passing one: the registries slowed through 2020
SCALE_SD = 1.0  # of the log of a portfolio's own variation, over the registries': it may be a tenth, or three times
TAIL_DEGREES = 4  # of Student's t: a holiday or a surge now and then gives a registry several times its usual deviation

# Mishaps. No data give their frequency, so each is rare enough to need clear evidence.

STALL_PROBABILITY = 0.03  # that some share of the last so many days' reports is being held up
STALL_DAYS, STALL_SHARES = (10, 20, 31, 45, 62), (0.5, 0.85, 0.99)
LENGTHENING_PROBABILITY = 0.02  # that the deaths of the last so many days are taking longer, by one of these factors
LENGTHENINGS, LENGTHENED_DAYS = (1.4, 2, 3), (30, 60, 90, 140, 210, 300)
BATCH_COST, BLOCK_COST = 6, 0.5  # in log probability: of a batch of old deaths, and of each block of delays in it
TAIL_DAYS, TAIL_SD = 730, 0.03  # of log ρ by then. A slow administrator, with 90% known in a year, has 0.05 to 0.08

# ρ with no earlier extract, from the same medians as the usual curve.

MEDIAN_DAYS, MEDIAN_SD = 20, 1.5  # the median delay, and the SD of its log
NO_DELAY_PROBABILITY = 0.05  # as when an extract is cut long after its date
ROOM_FOR_A_SHOCK, JUST_BEGUN_WEEKS = 0.4, 7  # the least share of the draws with a shock that began within these weeks
ROOM_FOR_A_WAVE, WAVE_WITHIN_WEEKS = 35, 104  # times the odds of a long wave in the draws, this soon after a shock
OBNR_SHAPE_SD = 0.3  # of the log odds of ρ at either end, as no real delay follows a function exactly

# A group's delays. No data show them, so a factor of two either way is taken as ordinary.

GROUP_SD, GROUPING_PROBABILITY = 0.5, 0.05

# The log level of mortality against normal, by week. Persistence is in weeks. The ordinary and volatile years are as in
# England and Wales in 2010-2019; shifts and shocks as there and in the registries in 2020.

SUMMER_SD, WINTER_SD, PERSISTENCE = 0.04, 0.08, 5
SLOW_SD, SLOW_PERSISTENCE = 0.07, 100  # which also allows for a trend that has bent
VOLATILE_PROBABILITY, VOLATILE_SCALE = 0.1, 2.5

SHIFT_PROBABILITY = 0.3  # of a lasting change within the last year
SHIFT, SHIFT_SD, SHIFT_PERSISTENCE = 0.07, 0.1, 26  # most registries stayed 5% to 20% high after April 2020
RAMP, RAMP_SD = 0.02, 0.1  # the further rise over the next quarter

SHOCK_PROBABILITY, SHOCK_WEEKS = 0.08, 24  # of a peak within so many weeks
SHOCK_HEIGHT, SHOCK_HEIGHT_SD = 0.5, 0.3  # England and Wales reached 0.75, and most registries' waves 0.2 to 0.6
SHOCK_SHAPE_SD, SHOCK_PERSISTENCE = 0.15, 6
SHOCK_WIDTHS = (2.2, 4, 9)  # weeks, as a bell's SD: April 2020, the summer waves of 2020, and a long winter
SHOCK_RISE, SHOCK_FALL = 0.8, 1.25  # times the width: the registries' waves took about half as long again to fall
WAVE_PROBABILITY = 0.01  # that a long wave is under way: England and Wales had none in 2010-2019
WAVE_HEIGHT, WAVE_HEIGHT_SD, WAVE_RISE_WEEKS = 0.35, 0.25, 6  # five countries had 0.15 to 0.6 in the winter of 2020-21
KNOWN_SHOCK_SD = 0.5  # of each week of a shock that is over

# A population's deaths. Its own sizes are from six countries' weeks and months to 2021. No data show how closely a
# portfolio follows one, so the OWN_ parts were chosen by interval score on simulated portfolios, like it and unlike.

SENSITIVITY, SENSITIVITY_SD = 1.0, 0.25  # of the portfolio's log level to the population's
ODDS_ON_THE_SERIES = 9  # that one which the user gives is the portfolio's own
OWN_SHARE = 0.25  # of the SD of the portfolio's level, which the population does not share
OWN_PART_OF_A_WAVE = 0.15  # the SD of a week's departure, over the population's log level: waves differ by region
LAG_DAYS = 7  # the SD of the time by which the portfolio leads or follows it
POPULATION_PERSISTENCE, WAVE_CHANGE = 10, 0.15  # in weeks; and a week's usual change, as a share of the log level
POPULATION_BEND_SD = 0.005  # of a year's change in its trend
UNSEEN_RISE_DAYS = 21  # a shock must be rising this long before the extract to add much to its deaths
INCOMPLETE_PROBABILITY = 0.5  # that its last day is short by one of these shares, which falls by e in so many days
SHORTFALLS, INCOMPLETE_DAYS = (0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1), (4, 7, 11, 17, 28)

# The basis. All are effects on the log hazard. Published tables for bands of pension, and the spread of A/E among
# schemes, set the sizes. A family's SD is only a start: its log may move by FAMILY_SCALE_SD as the deaths suggest.

FAMILY_SCALE_SD = 0.7
LEVEL_SD = 0.15  # about `prior_percentage`: 19 schemes in 20 lie between 75% and 135% of it
TILT_SD, PIVOT_AGE, TILT_YEARS, TILTED_AGES = 0.08, 78, 15, (50, 105)  # for so many years of age, within these ages
AGE_BEND_SD, AGE_BEND_YEARS = 0.025, 12
GRADIENT, GRADIENT_SD = -0.12, 0.07  # in the log of the pension, at the youngest ages. It has faded by half at 80
AMOUNT_BEND_SD = 0.02  # of the gradient, at each knot
GENDER_SD = 0.06  # where each has a table
WOMEN, WOMEN_SD = (-0.55, -0.1), 0.2  # where they have not: against men, at the youngest ages and at the oldest
FACTOR_SD, FACTOR_AT_OLDEST = 0.1, 0.2  # of a level at the youngest ages, and the share of it that lasts
OLDEST_SD = 0.4  # of a further effect at the oldest ages, over that at the youngest
SELECTION_SDS = {1: 0.08, 3: 0.15, 8: 0.05}  # of the initial effect, by the years in which it wears off

# With no table the start is the mortality of pensioners of both sexes in a rich country today, within wide limits.

USUAL_LOG_HAZARDS = {0: -8, 20: -7.8, 30: -7.4, 40: -6.7, 50: -6, 60: -5.3, 70: -4.4, 80: -3.25, 90: -2}
USUAL_LOG_HAZARDS |= {95: -1.45, 100: -1.05, 110: -0.55, 120: -0.4}
OWN_LEVEL_SD, OWN_YOUNGER_SD, OWN_BEND_SD = 0.15, 0.5, 0.06  # the second is at age 60, and less at older ages

# The level in time, by quarter.

WANDER_SD = 0.02  # of a year's lasting change. With less, the range misses a fall of 10% for years
TREND_SD = 0.012  # a year, where the tables are not projected
PASSING_SD = 0.025  # of one quarter: a mild or a hard winter is no lasting change
SEASON, SEASON_SD = 0.1, 0.06  # the amplitude
FOUND_SHOCK_SD = 1.0
PANDEMIC, PANDEMIC_SD, PANDEMIC_QUARTER_SD = 0.1, 0.15, 0.2  # in `known_shocks`: Australia had 0, and Poland 0.25

# Suspended pensions. An administrator stops a pension when post is returned or a member does not answer.

SUSPENDED_DEAD, SUSPENSION_ENDINGS = 0.8, 4  # the share who are dead, and the weight of that in each band of duration
SUSPENSION_YEARS = 1  # until a suspension ends, on average
SUSPENDED_AGE_SLOPE = 0.075  # of the log odds: below that of mortality, as the living who do not answer are old too
UNSUSPENDED_DAYS = 120  # from a death until its pension is suspended

# Mortality against a fixed basis. England and Wales varied about its trend by these shares in 2010-2019.

YEAR_SD, QUARTER_SD = 0.025, 0.02
