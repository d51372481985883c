"""The thresholds that decide a finding about mortality, reporting or the basis, each with its reason.

A limit that belongs to one data check stands beside that check. The nowcast's priors are in priors.py.
"""

# Beyond chance

RARE = 3.0  # minus log10 of a p-value: sound data give such a finding in one extract in a thousand
SIGNIFICANT_GAIN = 1.92  # of log-likelihood: half the 95th percentile of chi-squared with one degree of freedom
SIGNIFICANT_AMOUNT_GAIN = 3.0  # the same with two degrees of freedom, as the amount term and selection each have
RULED_OUT = 0.05  # the posterior probability that a delay is as long as some other, or as short
POOR_FIT = 0.001  # a p-value; at 5%, one of a basis model's several sets of residuals would often fail by chance

# Large enough to matter

MATERIAL_SHARE = 0.005  # of the pension: about the standard error of a large portfolio's reserve
TOLERABLE_SHARE = 0.01  # of deaths, policies or exposure: losing or misplacing this moves mortality by as much
DEFAULT_MAX_REJECT_RATE = 0.05  # more bad records than this usually means that the file is misread

# Shocks

HARD_WINTER = 1.3  # times normal: a hard winter's worst PEAK_WEEKS come close to this, and a shock is anything above
SHOCK_SHOULDER = 1.1  # times normal: weeks beside a shock that are this high would still tilt the trend
SHOCK_GAIN = 3.0  # of log-likelihood, beyond log(weeks searched): chance seldom gains so much anywhere in them
QUICKER_REPORTING = 3.0  # standard errors of ρ: chance makes reporting quicker than this in one extract in a thousand
LIKELY_SHOCK = 0.5  # the probability of a shock at which a nowcast from one extract warns of it
UNDER_WAY_WEEKS = 6  # after a peak: till then a higher shock with slower reporting fits as well as a lower with quicker
PEAK_WEEKS = 4  # over which the height of a shock or a winter is measured: a single week is mostly chance
RECENT_WEEKS = 13  # a shock within these raises the alarm; with quarterly extracts, each is then seen at least once
POPULATION_SHOCK = 0.04  # of a year's deaths, in one run of high weeks: the hardest winters of 2010-2019 come close
POPULATION_SHOULDER = 1.05  # times normal: a population's weeks vary little by chance, so a lower one ends its runs
LEAST_SEASON = 0.02  # an amplitude below this has no peak worth dating

# Drift from the valuation basis

DRIFT_SOUGHT = 0.1  # the least lasting change that the test is tuned to. It is worth about 4% of a reserve
WATCHED_MONTHS = 60
FALSE_DRIFT_ALARMS = {"lighter": 0.05, "heavier": 0.01}  # in those months. A fall costs money, and shocks have an alarm
TELLING_DEATHS = 100  # in a period that a page leads with: with fewer, chance alone moves A/E by over a fifth

# When deaths have been reported

SETTLED_SHARE = 0.99  # reported: what is missing then is within TOLERABLE_SHARE
MOST_UNSETTLED_MEDIANS = 10  # a long thin tail would otherwise hold back years of sound experience
LEAST_UNSETTLED_DAYS = 91  # one extract cannot rule out a short delay
ASSUMED_UNSETTLED_DAYS = 180  # before any delay is estimated: even slow administrators have most deaths in by then
LONGEST_USUAL_MEDIAN_DAYS = 180  # nearly three times that of the slowest portfolio in Delays
LONGEST_FITTED_MEDIAN_DAYS = 120  # less, since one extract can mistake a fall in mortality for a long delay
LEAST_REPORTED_SHARE = 0.1  # dividing a hazard by less would multiply its noise more than tenfold
MARKEDLY_SLOWER = 1.3  # times the delay: less hardly moves a nowcast
LEAST_BACKLOG = 5  # deaths: fewer old ones are strays, which are kept out of the curve but not reported
ONE_EXERCISE_DAYS = 125  # backlogs cleared within four months of the first are parts of one tracing exercise
LONGEST_TRACING_GAP_DAYS = 730  # a batch whose deaths span more is a first clean-up, which may never be repeated

# The last so many days, whose deaths a nowcast estimates

HORIZONS = (30, 90, 365)
HEADLINE_DAYS = 90  # long enough to hold most of the unreported, and short enough to be scored within months

# The study and the basis

SHORTEST_SOUND_YEARS = 2  # two turns of the seasons tell them from a trend and from the delay
CLEAR_DAYS = 90  # between a reference date and a shock or the delay: a spline carries a disturbance about this far
FEW_DEATHS = 200  # with fewer, the level of a basis has a standard error above 7%
FEWEST_DEATHS_SEARCHED = 50  # with fewer, a model of ten terms would have under five deaths for each
DEATHS_TO_RULE_OUT = 5000  # with fewer, the BIC often drops a usual effect of amount, worth 4% of a reserve
FEW_TO_SHOW_A_GAP = 50  # deaths: with fewer, even the loss of a whole year's is within chance
FULL_CREDIBILITY_DEATHS = (1.644854 / 0.05) ** 2  # A/E is then within 5% of the truth, nine times in ten
CREDIBLE_Q_AT_95 = (0.08, 0.6)  # published annuitant tables lie well inside this

# Absurd, and so withheld. These are wide enough for impaired lives, the nineteenth century and a pandemic.

POSSIBLE_LIFE_EXPECTANCY_AT_65 = (3, 35)
POSSIBLE_MULTIPLE_OF_A_TABLE = (0.1, 10)
FASTEST_IMPROVEMENT = 0.3  # a year, either way
HIGHEST_NOWCAST = 6  # times the study's average: the worst quarter of covid-19 in any city was about three times
HIGHEST_NOWCAST_RANGE = 30  # the same for the top of its range, which one extract leaves very wide
FURTHEST_NORMAL = 3  # from the study's average, either way: no real trend moves so far within a study
LEAST_SHARE_ON_FILE = 0.1  # of a year's usual deaths: no delay that can be estimated hides more
