"""Draw a population's lives, their deaths, and made-up names and postcodes.

The hazard is written out here and shares nothing with the models, so that recovering it tests them.
"""

from collections.abc import Callable
from datetime import date

import numpy as np
import pandas as pd

from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, Ints, day_number, decimal_years, to_dates, to_days
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.simulation.scenario import Scenario

NEVER = np.iinfo(np.int32).max
_OLDEST_AT_ENTRY = 103
_TOO_RECENT_TO_TRACE = 90  # days
_DAYS_UNTIL_SUSPENDED, _DAYS_UNTIL_REINSTATED = (60, 180), 180  # the range from a death, and the mean
_LAST_DAY = day_number(date.max)

_STARTS = (
    "Ab Ash Bar Black Brad Brook Cal Car Craw Dal Dun El Fair Gar Green Hal Har Hol Kings Lang Mac Mar Mill Nor Oak "
    "Pem Phil Red Ros Shel Stan Thorn Wal Whit Win Wood"
)
_MIDDLES = ",,,ing,er,en,le,in"
_ENDS = "by den dale field ford ham hurst land ley man more son stead ton well wick worth"
_FORENAMES = {
    False: "John David James Peter Michael Robert William Alan Brian George Thomas Kenneth Ronald Derek Colin Anthony",
    True: "Margaret Mary Jean Joan Patricia Susan Betty Barbara Dorothy Sheila Ann Brenda Maureen Doris Irene Carol",
}
_TWINS, _TWINS_AT_ONE_ADDRESS = 0.005, 0.15  # lives whose twin is in the portfolio too
_LIVES_AT_A_POSTCODE = 3
_NO_POSTCODE, _MOVED, _MISSPELT, _MISKEYED = 0.05, 0.03, 0.06, 0.02  # shares of policies
_SAME_SOUND = (("ph", "f"), ("ll", "l"), ("ck", "k"), ("ey", "y"), ("Mac", "Mc"), ("on", "en"), ("e", "i"))


def draw_population(scenario: Scenario, daily_level: pd.Series | None, random: np.random.Generator) -> pd.DataFrame:
    """Return a row for each life. Dates are day numbers; `death` and `notified` are NEVER for the living."""
    first, last = day_number(scenario.start), day_number(max(scenario.extract_dates))
    count = scenario.lives
    opening = random.random(count) < scenario.opening_share
    entry = np.where(opening, first, random.integers(first, last, count))
    age = np.where(opening, random.normal(*scenario.opening_age, count), random.normal(*scenario.joining_age, count))
    # Reflected at the limits: clipping would heap dates of birth.
    age = scenario.youngest_age + np.abs(_OLDEST_AT_ENTRY - np.abs(_OLDEST_AT_ENTRY - age) - scenario.youngest_age)
    ceases = np.full(count, np.inf)
    if scenario.ceasing_rate:
        ceases = entry + 1 + random.exponential(DAYS_IN_YEAR / scenario.ceasing_rate, count)
    lives = pd.DataFrame(
        {
            "birth": entry - np.ceil(age * DAYS_IN_YEAR).astype(np.int64),
            "female": random.random(count) < scenario.share_of_women,
            "amount": random.lognormal(np.log(1500), 1.4, count).round(2) + 10,
            "entry": entry,
            "ceases": np.minimum(ceases, NEVER).astype(np.int64),
        }
    )

    lives = lives.assign(second_entry=NEVER, second_amount=0.0)
    if scenario.second_policy_share:
        buys = random.random(count) < scenario.second_policy_share
        lives["second_entry"] = np.where(buys, random.integers(entry + 1, last + 1), NEVER)
        lives["second_amount"] = (lives["amount"] * random.uniform(0.5, 3, count)).round(2) * buys
    for name, levels in scenario.factors.items():
        shares = np.array([level.share for level in levels.values()])
        lives[factor_column(name)] = random.choice(list(levels), count, p=shares / shares.sum())
    days = np.arange(first, last + 1)
    level = _time_level(scenario, days, daily_level)
    death = _death_times(scenario, lives, days, level, random)
    delays = scenario.delays(count, random) * DAYS_IN_YEAR
    if scenario.delay_doubles_from:
        delays[death >= day_number(scenario.delay_doubles_from)] *= 2
    delays[lives["amount"] > lives["amount"].quantile(0.8)] *= scenario.large_pension_delay
    notified = _whole_days(death + delays)
    if scenario.untraced_share:
        notified = _until_traced(scenario, death, notified, random)
    lives = lives.assign(
        death=_whole_days(death), notified=_held_over(notified, random) if scenario.year_end_backlog else notified
    )
    has_suspensions = scenario.suspended_share or scenario.wrongly_suspended_rate
    return _with_suspensions(scenario, lives, random) if has_suspensions else lives


def _with_suspensions(scenario: Scenario, lives: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Add the days on which each pension is `suspended` and `reinstated`. A life is suspended once at most."""
    count = len(lives)
    noticed = lives["death"] + random.uniform(*_DAYS_UNTIL_SUSPENDED, count)
    noticed = noticed.where(random.random(count) < scenario.suspended_share, NEVER)
    mistaken = lives["entry"] + random.exponential(DAYS_IN_YEAR / (scenario.wrongly_suspended_rate + 1e-12), count)
    reinstated = mistaken + random.exponential(_DAYS_UNTIL_REINSTATED, count)
    is_mistaken = mistaken < lives["death"]
    return lives.assign(
        suspended=_whole_days(np.where(is_mistaken, mistaken, noticed)),
        reinstated=_whole_days(np.where(is_mistaken & (reinstated < lives["death"]), reinstated, NEVER)),
    )


def factor_column(name: str) -> str:
    """A factor may have the name of one of the population's own columns."""
    return f"factor {name}"


def _until_traced(scenario: Scenario, death: Floats, notified: Ints, random: np.random.Generator) -> Ints:
    """Delay the untraced deaths.

    Each exercise finds the untraced deaths of over three months before. Those after the last are not held back.
    """
    exercises = np.array([*sorted(map(day_number, scenario.tracing_dates)), 0])
    traced = exercises[np.searchsorted(exercises[:-1], death + _TOO_RECENT_TO_TRACE)]
    return np.where(random.random(len(death)) < scenario.untraced_share, np.maximum(notified, traced), notified)


def _held_over(notified: Ints, random: np.random.Generator) -> Ints:
    """Nothing is recorded from 1 December to 14 January. The backlog is cleared by the end of January."""
    new_year = to_days((notified + 31).astype("datetime64[D]").astype("datetime64[Y]"))
    held = (notified < new_year + 14) & (notified < NEVER)
    return np.where(held, new_year + random.integers(14, 31, len(notified)), notified)


def _whole_days(times: Floats) -> Ints:
    return np.floor(np.minimum(times, NEVER)).astype(np.int64)


def _time_level(scenario: Scenario, days: Ints, daily_level: pd.Series | None) -> Floats:
    """Return the multiplier of everyone's hazard on each day but the last."""
    edges = decimal_years(days)
    years = (edges[:-1] + edges[1:]) / 2
    if daily_level is None:
        level = np.exp(scenario.season_amplitude * np.cos(2 * np.pi * (years - scenario.season_peak)))
    else:
        level = daily_level.set_axis(to_days(pd.to_datetime(daily_level.index))).reindex(days[:-1]).to_numpy(float)
        if not (level > 0).all():
            raise SettingsError("daily_level needs a positive value for every day from the start to the last extract.")
        level = level / level.mean()
    for shock in scenario.shocks:
        level = level * shock.level(years)
    for change in scenario.changes:
        level = level * np.where(days[:-1] >= day_number(change.start), change.multiplier, 1)
    return level


def _life_hazard(scenario: Scenario, lives: pd.DataFrame, start: float) -> Callable[[Ints, Floats, Floats], Floats]:
    # A row for before any second policy, and a row for after.
    scaled = np.cumsum(lives[["amount", "second_amount"]].to_numpy().T, axis=0) * np.exp(scenario.amount_transform)
    tau, buys = scaled / (1 + scaled), decimal_years(lives["second_entry"].clip(upper=_LAST_DAY))
    female, birth = lives["female"].to_numpy(), decimal_years(lives["birth"])
    alpha = scenario.intercept + scenario.female * female + scenario.amount_ultimate * tau**2 * (3 - 2 * tau)
    omega = scenario.oldest + scenario.female_oldest * female
    for name, levels in scenario.factors.items():
        own = lives[factor_column(name)]
        alpha = alpha + own.map({level: each.effect for level, each in levels.items()}).to_numpy()
        omega = omega + own.map({level: each.oldest for level, each in levels.items()}).to_numpy()

    def hazard(rows: Ints, aged_to: Floats, at_year: Floats) -> Floats:
        t = np.clip((aged_to - birth[rows] - 50) / 60, 0, 1)
        old = t**2 * (3 - 2 * t)
        young = alpha[(at_year > buys[rows]).astype(int), rows] + scenario.trend * (at_year - start)
        return np.exp(young * (1 - old) + omega[rows] * old)

    return hazard


def _passing_effects(scenario: Scenario, lives: pd.DataFrame, rows: Ints, years: Floats, start: float) -> Floats:
    """Return selection, improvement, and the part of the season that depends on age, as one multiplier."""
    entry, birth = (decimal_years(lives[name].to_numpy()[rows]) for name in ("entry", "birth"))
    u = np.where(entry > start, np.minimum((years - entry) / scenario.selection_term, 1), 1)
    swing = scenario.season_by_age * (np.clip(years - birth, 50, 110) - 80) / 10
    season = swing * np.cos(2 * np.pi * (years - scenario.season_peak))
    selection = scenario.selection_initial * (1 + 2 * u) * (1 - u) ** 2
    return np.exp(selection + season) * (1 - scenario.improvement) ** (years - start)


def _death_times(
    scenario: Scenario, lives: pd.DataFrame, days: Ints, level: Floats, random: np.random.Generator
) -> Floats:
    """Draw deaths by thinning: propose them at a rate above the hazard, and keep each with the ratio of the two."""
    years = decimal_years(days)
    hazard = _life_hazard(scenario, lives, years[0])
    rows = np.arange(len(lives))
    ends = [np.full(len(lives), year) for year in (years[0], years[-1])]
    ceiling = level.max() * np.max([hazard(rows, aged, trended) for aged in ends for trended in ends], axis=0)
    if scenario.second_policy_share:  # the trend and the larger pension may pull opposite ways
        ceiling *= np.exp(abs(scenario.trend) * np.ptp(years))
    ceiling *= np.exp(max(scenario.selection_initial, 0) + 3 * abs(scenario.season_by_age))
    ceiling *= max(1 - scenario.improvement, 1) ** np.ptp(years)

    now = years[lives["entry"].to_numpy() - days[0]]
    until = years[np.minimum(lives["ceases"].to_numpy(), days[-1]) - days[0]]
    death = np.full(len(lives), np.inf)
    while len(rows):
        now[rows] += random.exponential(1 / ceiling[rows])
        rows = rows[now[rows] < until[rows]]
        day = np.interp(now[rows], years, days)
        chance = hazard(rows, now[rows], now[rows]) * level[(day - days[0]).astype(np.int64)] / ceiling[rows]
        chance *= _passing_effects(scenario, lives, rows, now[rows], years[0])
        dies = random.random(len(rows)) < chance
        death[rows[dies]] = day[dies]
        rows = rows[~dies]
    return death


def draw_people(lives: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Adds names and postcodes. A twin takes the date of birth and the surname of the life before it."""
    count = len(lives)
    common = 1 / np.arange(20, 20 + len(_STARTS.split()) * 8 * len(_ENDS.split()))
    surnames = random.permutation(
        [a + b + c for a in _STARTS.split() for b in _MIDDLES.split(",") for c in _ENDS.split()]
    )
    forenames = {female: random.choice(names.split(), count) for female, names in _FORENAMES.items()}
    area = pd.Series(random.integers(0, count // _LIVES_AT_A_POSTCODE + 1, count))
    people = lives.assign(
        surname=random.choice(surnames, count, p=common / common.sum()),
        forename=np.where(lives["female"], forenames[True], forenames[False]),
        postcode="QQ" + (area // 100).astype("str") + " " + (area % 100).astype("str") + "Q",
    )
    # Only those of nearly one age are paired, so that their mortality stays true.
    by_age = np.argsort(lives["birth"].to_numpy(), kind="stable")
    chosen = 2 * np.flatnonzero(random.random(count // 2) < _TWINS)
    first, second = by_age[chosen], by_age[chosen + 1]
    together = random.random(len(chosen)) < _TWINS_AT_ONE_ADDRESS
    for column, rows in (("birth", slice(None)), ("surname", slice(None)), ("postcode", together)):
        people.loc[second[rows], column] = people[column].to_numpy()[first[rows]]
    return people


def as_keyed(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Each policy has its own copy of its holder's details, with its own slips."""

    def some(share: float) -> np.ndarray:
        return random.random(len(policies)) < share

    surname, forename, postcode = (policies[name].astype("str") for name in ("surname", "forename", "postcode"))
    misspelt = some(_MISSPELT)
    surname = surname.mask(misspelt, surname[misspelt].map(_misspell))
    surname = surname.mask(some(_MISKEYED), surname.str.slice_replace(2, 3))
    title = pd.Series(np.where(policies["female"], "Mrs ", "Mr. "), dtype="str")
    forename = forename.mask(some(0.15), forename.str[0]).mask(some(0.1), title + forename)
    postcode = postcode.mask(some(0.2), postcode.str.replace(" ", "").str.lower()).mask(some(_MOVED), "R" + postcode)
    return policies.assign(
        surname=surname.mask(some(0.3), surname.str.upper()),
        forename=forename,
        postcode=postcode.mask(some(_NO_POSTCODE)),
    )


def _misspell(name: str) -> str:
    return next((name.replace(a, b, 1) for a, b in _SAME_SOUND if a in name), name + "e")


def simulated_population_deaths(scenario: Scenario, weekly_deaths: float = 10_000, seed: int = 0) -> pd.DataFrame:
    """Return the weekly deaths of a nation that has the scenario's season and shocks, but not its lasting changes."""
    last = day_number(max(scenario.extract_dates))
    days = np.arange(last - (last - day_number(scenario.start)) // 7 * 7, last + 1)
    level = _time_level(scenario.model_copy(update={"changes": ()}), days, None).reshape(-1, 7).mean(axis=1)
    deaths = np.random.default_rng(seed).poisson(weekly_deaths * level)
    return pd.DataFrame({"date": to_dates(days[7::7] - 1), "deaths": deaths})
