"""The headline reserve and A/E against the truth, on simulated schemes whose mortality is a published table.

    python benchmarks/one_basis.py [STUDY ...] [--share 0.25]

It needs PORTMORT_TEST_DATA. The lives are drawn and valued here, with nothing of portmort's but its notebook functions.
"""

import argparse
import os
import re
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from nowcast_steps import in_parallel
from truth import decimal

import portmort_pipeline as portmort

DATA = Path(os.environ.get("PORTMORT_TEST_DATA", ""))
BASE_YEAR, IMPROVEMENT, DISCOUNT, STEP = 2002.7, 0.015, 0.01, 1 / 52
S1, OTHER = ("S1PMA", "S1PFA"), ("Pri2012_retiree_male", "RP2014_female")


@dataclass(frozen=True)
class Truth:
    lives: int = 3000
    start: str = "2017-12-31"
    extract_dates: tuple[str, ...] = ("2023-07-01",)
    tables: tuple[str, str] = S1
    base_year: float = BASE_YEAR
    has_gradient: bool = True
    pandemic: str | None = None  # a country; by default two waves, of 2 and 1.5 times normal
    with_series: bool = False  # that country's deaths are given as population_deaths
    fall_from: float = np.inf  # the date of a lasting fall of 10%
    tail: bool = False
    median_delay_days: float = 14
    notification_dates: bool = False
    increase: float = 0


@cache
def published(name):
    """Return q by age from an XTbML file's last table."""
    text = (DATA / "tables" / f"{name}.xml").read_text("utf-8-sig")
    tables = [re.findall(r'<Y t="(\d+)">([^<]+)', table) for table in text.split("<Table>")[1:]]
    ages, q = np.array(next(each for each in tables if len(each) > 50 and int(each[-1][0]) > 100), dtype=float).T
    return ages, q.clip(max=0.9)


@cache
def national_level(country):
    """Return dates, and the country's deaths over their trend before 2020."""
    weeks = pd.read_csv(DATA / "population" / f"{country}.csv", parse_dates=["date"])
    years, deaths = decimal(weeks["date"]) - STEP / 2, weeks["deaths"].to_numpy(float)
    before = (years >= 2015) & (years < 2020)
    columns = np.column_stack([np.ones(len(years)), years - 2018, np.cos(2 * np.pi * years), np.sin(2 * np.pi * years)])
    trend = columns[:, :2] @ np.linalg.lstsq(columns[before], deaths[before])[0][:2]
    return years, deaths / trend


def time_level(truth, year):
    if truth.pandemic:
        return np.interp(year, *national_level(truth.pandemic))
    waves = np.exp(-(((year - 2020.27) / 0.04) ** 2) / 2) + 0.5 * np.exp(-(((year - 2021.04) / 0.07) ** 2) / 2)
    return np.exp(0.12 * np.cos(2 * np.pi * (year - 0.06))) / np.i0(0.12) * (1 + waves)


class Scheme:
    def __init__(self, truth, seed):
        random, count, start = np.random.default_rng(seed), truth.lives, pd.Timestamp(truth.start)
        self.truth, self.level, self.tilt = truth, random.normal(0, 0.15), random.normal(0, 0.06)
        self.gradient = random.uniform(-0.2, -0.02) * truth.has_gradient
        days = (pd.Timestamp(truth.extract_dates[-1]) - start).days
        opening = random.random(count) < 0.85
        self.entry = start + pd.to_timedelta(np.where(opening, 0, random.integers(1, days, count)), "D")
        age = np.where(opening, random.normal(75, 9, count), random.normal(64, 4, count))
        self.born = self.entry - pd.to_timedelta(((55 + np.abs(48 - np.abs(103 - age))) * 365.25).round(), "D")
        self.birth, self.female = decimal(self.born), random.random(count) < 0.4
        self.pension = random.lognormal(np.log(4000), 1.1, count)
        self.size = np.log(self.pension) - np.average(np.log(self.pension), weights=self.pension)

        left, entry, death = random.exponential(size=count), decimal(self.entry), np.full(count, np.nan)
        for week, year in enumerate(decimal(start + pd.to_timedelta(np.arange(0, days, 7) + 3, "D"))):
            step = self.hazard(year) * time_level(truth, year) * (year > entry + STEP) * 7 / 365.25
            dies = (left > 0) & (left <= step)
            death[dies], left = (7 * (week + left / np.maximum(step, 1e-12)))[dies], left - step
        self.death = start + pd.to_timedelta(np.floor(death), "D")
        delay = random.lognormal(np.log(32 if truth.tail else truth.median_delay_days or 1e-9), 1, count)
        if truth.tail:  # about 70% are known in three months, 90% in a year and all in five
            delay = np.where(random.random(count) < 0.25, np.exp(random.uniform(*np.log([30, 1826]), count)), delay)
        self.notified = start + pd.to_timedelta(np.floor(death + delay), "D")

    def hazard(self, year):
        """Return each life's, with no season or shock."""
        age, truth = year - self.birth, self.truth
        q = np.where(self.female, *(np.interp(np.floor(age), *published(name)) for name in truth.tables[::-1]))
        q = q * (1 - IMPROVEMENT) ** (year - age % 1 - truth.base_year)
        effects = self.level + self.tilt * (age - 78) / 15 + self.gradient * self.size * np.clip((100 - age) / 35, 0, 1)
        return -np.log1p(-q) * np.exp(effects) * (0.9 if year > truth.fall_from else 1)

    def reserve(self):
        """Return that of the lives who are truly alive at the last extract."""
        date = self.truth.extract_dates[-1]
        year, alive, total = decimal(date)[0], 1.0 * ~(self.death < date), 0
        for elapsed in np.arange(0.125, 66, 0.25):
            force = self.hazard(year + elapsed) + np.log1p(DISCOUNT)
            total += alive * -np.expm1(-force / 4) / force * (year + elapsed - self.birth < 120) @ self.pension
            alive = alive * np.exp(-force / 4)
        return total

    def extract(self, date):
        dead, truth = self.notified < date, self.truth
        paid_to = np.where(dead, decimal(self.death), decimal(date))
        missed = np.floor(decimal(truth.extract_dates[-1]) - 0.25) - np.floor(paid_to - 0.25)  # rises are each April
        columns = {
            "policy_id": [f"P{number}" for number in range(truth.lives)],
            "date_of_birth": self.born,
            "gender": np.where(self.female, "F", "M"),
            "amount": (self.pension / (1 + truth.increase) ** missed).round(2),
            "commencement_date": self.entry,
            "end_date": self.death.where(dead),
            "status": np.where(dead, "dead", "alive"),
        } | ({"notification_date": self.notified.where(dead)} if truth.notification_dates else {})
        return portmort.validate(portmort.read_extract(pd.DataFrame(columns)[self.entry < date], extract_date=date))

    def basis(self, with_tables=True, **settings):
        *earlier, latest = map(self.extract, self.truth.extract_dates)
        projection = {"base_year": BASE_YEAR, "improvement": IMPROVEMENT}
        tables = {
            gender: {"file": DATA / "tables" / f"{name}.xml"} | projection
            for gender, name in zip("MF", S1, strict=True)
        }
        settings |= {"reference_tables": tables} if with_tables else {"improvement": IMPROVEMENT}
        if self.truth.with_series:
            settings["population_deaths"] = DATA / "population" / f"{self.truth.pandemic}.csv"
        return portmort.mortality_basis(
            portmort.deduplicate(latest), earlier=earlier, discount_rate=DISCOUNT, **settings
        )


def headline(basis):
    return basis.valuations.query("headline and group == 'all'").iloc[0]


def score(truth, seed, with_tables):
    scheme = Scheme(truth, seed)
    reserve, low, high = (
        headline(scheme.basis(with_tables, revaluation_rate=0))[["reserve", "low", "high"]] / scheme.reserve()
    )
    return [{"error": reserve - 1, "half width": (high - low) / 2, "covered": low <= 1 <= high}]


MID_2021 = {"start": "2015-12-31", "extract_dates": ("2021-05-01",)}
SCHEMES = {  # each truth, the number of schemes, and whether tables are configured
    "3,000 lives": (Truth(), 200, True),
    "12,000 lives": (Truth(12_000), 200, True),
    "no gradient": (Truth(has_gradient=False), 100, True),
    "another table": (Truth(tables=OTHER, base_year=2013), 100, True),
    "no table": (Truth(), 100, False),
    "no table, 12,000 lives": (Truth(12_000), 100, False),
    "Poland": (Truth(12_000, pandemic="poland", **MID_2021), 100, True),
    "Australia": (Truth(12_000, pandemic="australia", **MID_2021), 100, True),
    "a lasting fall": (Truth(32_000, "2019-12-31", ("2025-07-01",), fall_from=2023.5), 100, True),
    "Poland, with its series": (Truth(12_000, pandemic="poland", with_series=True, **MID_2021), 100, True),
    "Australia, with its series": (Truth(12_000, pandemic="australia", with_series=True, **MID_2021), 100, True),
}


def schemes(name, share):
    truth, count, with_tables = SCHEMES[name]
    first = 1000 * list(SCHEMES).index(name)
    rows = in_parallel(score, [(truth, first + seed, with_tables) for seed in range(round(count * share))])
    print(
        f"{name}, {len(rows)} schemes: error {(rows['error'] ** 2).mean() ** 0.5:.2%}, "
        f"bias {rows['error'].mean():+.2%}, "
        f"range ±{rows['half width'].mean():.2%}, which covers {rows['covered'].mean():.1%}",
        flush=True,
    )


def same_lives(seed):
    """Return how A/E and the reserve differ from those of the same lives, reported at once with level pensions."""
    dates = tuple(map(str, pd.date_range("2024-07-01", periods=5, freq="QS").date))
    at_once, rows = Truth(40_000, "2018-12-31", dates, median_delay_days=0), []
    reporting = {
        "at once": {},
        "long tail": {"tail": True},
        "tail, notified": {"tail": True, "notification_dates": True},
    }
    for name, changes in reporting.items():
        for increase in (0, 0.04):
            basis = Scheme(replace(at_once, increase=increase, **changes), seed).basis()
            ratios = basis.actual_expected.query("against == 'reference' and dimension == 'all'")
            figures = dict(zip(ratios["weighting"], ratios["ratio"], strict=True)) | {
                "reserve": headline(basis)["reserve"]
            }
            rows.append(pd.Series(figures, name=f"{name}, {increase:.0%}"))
    return [(row / rows[0] - 1).to_dict() | {"case": row.name} for row in rows[1:]]


def reporting(share):
    rows = in_parallel(same_lives, [(seed,) for seed in range(round(12 * share))]).groupby("case", sort=False)
    for title, table in (("Mean", rows.mean()), ("Largest", rows.agg(lambda each: each.abs().max()))):
        print(f"{title} difference in A/E and the reserve\n{table.to_string(float_format='{:.2%}'.format)}", flush=True)


def unreported(seed, notification_dates):
    simulation = portmort.simulate("long_tail", seed=seed, notification_dates=notification_dates)
    extracts = [
        portmort.validate(portmort.read_extract(each, extract_date=date)) for date, each in simulation.extracts.items()
    ]
    rows, deaths = [], simulation.deaths
    for latest in range(len(extracts) - 4, len(extracts)):
        date = pd.Timestamp(extracts[latest].extract_date)
        true = ((deaths["date_of_death"] < date) & (deaths["notification_date"] >= date)).sum()
        found = portmort.nowcast(portmort.deduplicate(extracts[latest]), earlier=extracts[:latest]).unreported.iloc[0]
        covered = found["deaths_low"] <= true <= found["deaths_high"]
        rows.append({"notification dates": notification_dates, "bias": found["deaths"] / true - 1, "covered": covered})
    return rows


def tracing(share):
    rows = in_parallel(unreported, [(seed, dated) for seed in range(round(20 * share)) for dated in (False, True)])
    print(f"The unreported\n{rows.groupby('notification dates').mean().to_string(float_format='{:.1%}'.format)}")


if __name__ == "__main__":
    parser, others = argparse.ArgumentParser(description=__doc__), {"reporting": reporting, "tracing": tracing}
    parser.add_argument("studies", nargs="*", default=[*SCHEMES, *others])
    parser.add_argument("--share", type=float, default=1, help="of the usual number of seeds")
    arguments = parser.parse_args()
    for study in arguments.studies:
        others[study](arguments.share) if study in others else schemes(study, arguments.share)
