"""Replay a registry's weekly publications of deaths as the extracts of a simulated portfolio.

The lives are simulated. The level of mortality and the share of deaths known at each extract are real: they are from
the US National Center for Health Statistics, in the folder that PORTMORT_TEST_DATA names.
"""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import portmort_pipeline as portmort
from portmort_pipeline.dates import to_days

NATION = "United States"  # published in 2018 and 2019; the other places in 2020
PANDEMIC_EXTRACTS = pd.date_range("2020-04-19", periods=6, freq="28D")
_TO_MIDWEEK = 3  # days before the week's last


@cache
def _table(name):
    table = pd.read_csv(Path(os.environ["PORTMORT_TEST_DATA"]) / "us_reporting" / name)
    return table.assign(**{column: pd.to_datetime(table[column]) for column in table.filter(regex="date|ending")})


def places():
    return [place for place in _table("final.csv")["place"].unique() if place != NATION]


def final_deaths(place):
    final = _table("final.csv")
    return final[final["place"] == place].set_index("week_ending")["deaths"]


def publications(place):
    """The deaths of each week, with a column for each date of publication."""
    published = _table("published.csv.gz")
    return published[published["place"] == place].pivot(index="week_ending", columns="extract_date", values="deaths")


def extract_dates(place):
    """Four weeks apart, or as soon after that as there is a publication."""
    if place != NATION:
        return list(PANDEMIC_EXTRACTS)
    dates = []
    for date in publications(place).columns:
        if not dates or (date - dates[-1]).days >= 28:
            dates.append(date)
    return dates


def daily_level(place):
    final = final_deaths(place)
    days = pd.date_range(final.index[0] - pd.Timedelta(days=6), final.index[-1])
    return pd.Series(np.interp(to_days(days), to_days(final.index) - _TO_MIDWEEK, final), days)


def share_known(place, extract_date, death_days):
    share = (publications(place)[extract_date] / final_deaths(place)).dropna()
    known = np.interp(death_days, to_days(share.index) - _TO_MIDWEEK, share, left=1).clip(0, 1)
    return np.where(death_days < to_days(extract_date), known, 0)


def replay(place, seed, lives=120_000, dates=None):
    """Each death draws a uniform number, and is reported from the first extract whose share known reaches it."""
    level, dates = daily_level(place), dates or extract_dates(place)
    scenario = {"lives": lives, "policies_per_life": 1, "start": level.index[0], "extract_dates": dates}
    simulation = portmort.simulate(seed=seed, daily_level=level, delay="none", **scenario)
    deaths, extracts = simulation.deaths, {}
    needed, reported = np.random.default_rng([seed, 1]).random(len(deaths)), np.zeros(len(deaths), dtype=bool)
    for date, extract in simulation.extracts.items():
        reported |= share_known(place, pd.Timestamp(date), to_days(deaths["date_of_death"])) >= needed
        unknown = extract["client_id"].isin(deaths["client_id"][~reported])
        extracts[date] = extract.assign(
            status=extract["status"].mask(unknown, "alive"), end_date=extract["end_date"].mask(unknown)
        )
    return extracts, deaths["date_of_death"]
