"""The right answers for a simulated portfolio, worked out life by life from its scenario and not by any model."""

import numpy as np
import pandas as pd

_STEP = 0.25  # years


def decimal(dates):
    dates = pd.DatetimeIndex(np.atleast_1d(pd.to_datetime(dates)))
    return (dates.year + (dates.day_of_year - 1) / (365 + dates.is_leap_year)).to_numpy()


def hazard(scenario, age, female, amount, year):
    """With no season or shock."""
    t = np.clip((age - 50) / 60, 0, 1)
    scaled = amount * np.exp(scenario["amount_transform"])
    old, tau = t**2 * (3 - 2 * t), scaled / (1 + scaled)
    young = scenario["intercept"] + scenario["female"] * female + scenario["amount_ultimate"] * tau**2 * (3 - 2 * tau)
    young = young + scenario["trend"] * (year - decimal(scenario["start"]))
    return np.exp(young * (1 - old) + (scenario["oldest"] + scenario["female_oldest"] * female) * old)


def time_level(scenario, years):
    level = np.exp(scenario["season_amplitude"] * np.cos(2 * np.pi * (years - scenario["season_peak"])))
    for shock in scenario["shocks"]:
        days = (years - decimal(shock["peak"])) * 365.25
        level = level * (1 + (shock["multiplier"] - 1) * np.exp(-((days / shock["width_days"]) ** 2) / 2))
    return level


def life_expectancy(scenario, age, female, amount, reference_date):
    """At the year-round level of the reference date, up to age 120."""
    year, season = decimal(reference_date), np.i0(scenario["season_amplitude"])
    total, alive = np.zeros(np.shape(age)), np.ones(np.shape(age))
    for elapsed in np.arange(0, 70, _STEP):
        force = season * hazard(scenario, age + elapsed + _STEP / 2, female, amount, year)
        total = total + alive * -np.expm1(-force * _STEP) / force * (age + elapsed < 120)
        alive = alive * np.exp(-force * _STEP)
    return total


def people(extract):
    """A row for each life in force in an extract that has no faults."""
    living = extract[extract["status"] == "alive"]
    return living.groupby("client_id").agg({"date_of_birth": "first", "gender": "first", "amount": "sum"})


def reserve(simulation, reference_date):
    """Undiscounted, for the lives in force in the last extract of a simulation that has no faults."""
    extract_date, extract = list(simulation.extracts.items())[-1]
    living = people(extract)
    age, amount = decimal(extract_date) - decimal(living["date_of_birth"]), living["amount"].to_numpy()
    return amount @ life_expectancy(simulation.truth, age, (living["gender"] == "F").to_numpy(), amount, reference_date)


def expected_deaths(simulation, start, end, table=None, by_amount=False, shocks=True):
    """Between two dates, in a simulation that has no faults: on its own hazard, or on a `table` of hazard by age."""
    extract = list(simulation.extracts.values())[-1]
    scenario = simulation.truth | ({} if shocks else {"shocks": []})
    life, ids = pd.factorize(extract["client_id"])
    lives = extract.drop_duplicates("client_id")
    death = lives["client_id"].map(simulation.deaths.set_index("client_id")["date_of_death"])
    entry, exit_ = decimal(extract["commencement_date"]), np.fmin(decimal(lives["end_date"]), decimal(death))
    birth, female, total = decimal(lives["date_of_birth"]), (lives["gender"] == "F").to_numpy(), 0
    edges = np.linspace(decimal(start)[0], decimal(end)[0], 2 + (pd.Timestamp(end) - pd.Timestamp(start)).days // 10)
    for year in (edges[:-1] + edges[1:]) / 2:
        amount = np.bincount(life, extract["amount"] * (entry < year), len(ids))
        at_risk = (amount > 0) & ~(exit_ < year)
        own = hazard(scenario, year - birth, female, amount, year) * time_level(scenario, year)
        total += (table(year - birth) if table else own) @ (at_risk * (amount if by_amount else 1))
    return total * (edges[1] - edges[0])


def deaths_in_last(simulation, days):
    days_before = (pd.Timestamp(max(simulation.extracts)) - simulation.deaths["date_of_death"]).dt.days
    return days_before.between(1, days).sum()
