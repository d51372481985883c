"""The headline basis against known truths: its kernel, the whole delay, increases in pensions and a lasting fall."""

import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.basis.expected_deaths import ExpectedDeaths
from portmort_pipeline.basis.fitting.kernel import Design, gradient_and_information
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.tables.choice import groups_of_spells
from portmort_pipeline.models.cells import whole_spells
from portmort_pipeline.models.experience import observe
from portmort_pipeline.nowcasting.reported_share import Share
from portmort_pipeline.options import parse_options
from tests.builders import command, extracts_of, frame, lives_of, only_extract_as_lives, result_table, write_table

QUARTERS = ["2024-01-01", "2024-04-01", "2024-07-01", "2024-10-01", "2025-01-01"]


def headline(basis):
    return basis.valuations.query("headline and group == 'all'").iloc[0]


def test_the_kernel_agrees_with_a_poisson_regression_on_its_cells():
    random, count, edges = np.random.default_rng(0), 40, np.array([0, 300, 700, 1001])
    entry = random.integers(0, 500, count)
    years, knots = 2020 + np.arange(1002) / 365, {"age": np.array([60.0, 75, 90]), "selection": np.array([0.0, 1, 2])}
    design = Design(
        age_knots=knots["age"],
        fades=np.array([1, 0.6, 0.1]),
        selection_knots=knots["selection"],
        edges=edges,
        years=years,
        cumulative=np.r_[0, np.cumsum(np.linspace(1, 0.3, 1001) / 365)],
        rates=random.uniform(0.1, 0.5, (count, 3)).astype(np.float32),
        entry=entry,
        exit=entry + random.integers(0, 500, count),
        died=random.random(count) < 0.5,
        birth=random.uniform(1925, 1965, count),
        commenced=np.where(random.random(count) < 0.5, years[entry], -np.inf),
        rows=np.column_stack([random.integers(9, 11, count), random.integers(11, 13, count)]),
        weights=random.random((count, 2)),
    )

    def columns(i, k, year):
        x, age, duration = np.zeros((13, 2)), year - design.birth[i], year - design.commenced[i]
        x[:3, 0] = [np.interp(age, knots["age"], hat) for hat in np.eye(3)]
        x[3:6, 0] = [np.interp(duration, knots["selection"], hat) * (duration < 2) for hat in np.eye(3)]
        x[6 + k, 0], fade = 1, x[:3, 0] @ design.fades
        x[design.rows[i]] = np.outer(design.weights[i], [fade, 1 - fade])
        return x.ravel()

    values, gradient, information = random.normal(0, 0.3, (13, 2)), np.zeros(26), np.zeros((26, 26))
    for i, k in np.ndindex(count, 3):
        opens, closes = np.clip([entry[i], design.exit[i]], edges[k], edges[k + 1])
        x = columns(i, k, (years[opens] + years[closes]) / 2)
        expected = (
            design.rates[i, k] * (design.cumulative[closes] - design.cumulative[opens]) * np.exp(x @ values.ravel())
        )
        dies_here = design.died[i] and edges[k] <= design.exit[i] < edges[k + 1]
        gradient += dies_here * columns(i, k, years[design.exit[i]]) - expected * x
        information += expected * np.outer(x, x)
    for found, plain in zip(gradient_and_information(design, values), (gradient, information), strict=True):
        np.testing.assert_allclose(found, plain, atol=1e-10)


def test_expected_deaths_are_those_that_would_be_reported_by_a_life_that_seems_alive(tmp_path):
    lives = lives_of(
        frame("""date_of_birth,commencement_date,end_date,status
        1930-01-01,2010-01-01,,alive
        1930-01-01,2010-01-01,2018-01-01,dead""")
    )
    table = write_table(tmp_path / "table.csv", lambda age: 0.14 + 0 * age)
    settings = parse_options(BasisSettings, {"reference_tables": {"all": table}})
    experience, share = observe(lives, settings), np.minimum(0.5 + np.arange(1462) / 2922, 1)
    groups = groups_of_spells(settings.reference_tables, experience)
    found = ExpectedDeaths.of(experience, groups, Share(share, np.zeros((1462, 1)))).between(whole_spells(experience))

    alive, dead_unreported, expected = 1, 0, 0
    for reported in np.r_[np.ones(365), share[:0:-1]]:
        dying = alive * 0.14 / 365.25
        expected += dying * reported / (alive + dead_unreported)
        alive, dead_unreported = alive - dying, dead_unreported + dying * (1 - reported)
    assert found[0, 0] == pytest.approx(expected, rel=0.003)


@pytest.fixture(scope="module")
def same_lives(tmp_path_factory):
    """Reported at once with level pensions; and with a long tail and increases of 4%."""
    tables, bases = {"all": write_table(tmp_path_factory.mktemp("table") / "table.csv")}, []
    for changes in ({"delay": "none"}, {"pension_increase": 0.04}):
        simulation = portmort.simulate("long_tail", extract_dates=QUARTERS, untraced_share=0, **changes)
        *earlier, latest = extracts_of(simulation)
        bases.append(portmort.mortality_basis(portmort.deduplicate(latest), earlier=earlier, reference_tables=tables))
    return bases


def test_a_long_tail_and_increases_move_neither_the_ae_nor_the_reserve(same_lives):
    at_once, late = (each.actual_expected.query("against == 'reference' and dimension == 'all'") for each in same_lives)
    assert late["actual"].iloc[0] < 0.95 * at_once["actual"].iloc[0]
    assert late["ratio"].iloc[1] == pytest.approx(at_once["ratio"].iloc[1], rel=0.02)
    assert late["ratio"].iloc[0] == pytest.approx(at_once["ratio"].iloc[0], rel=0.015)
    at_once, late = map(headline, same_lives)
    # Which deaths are still unreported is chance, and gives the difference a standard deviation of 0.8%.
    assert late["reserve"] == pytest.approx(at_once["reserve"], rel=0.02)
    assert late["reserve"] == pytest.approx(late["in_force_reserve"] - late["unreported_reserve"])
    # The unreported dead are the lives that the one file has in force and the other has not.
    share_of_pension = 1 - at_once["pension"] / late["pension"]
    assert 0.4 * share_of_pension < late["unreported_reserve"] / late["in_force_reserve"] < share_of_pension


def test_increases_that_one_extract_cannot_show_widen_the_range_towards_the_truth(tmp_path):
    lives = only_extract_as_lives(portmort.simulate(lives=3000, delay="none"))
    tables = {"all": write_table(tmp_path / "table.csv")}
    unknown, level = (
        portmort.mortality_basis(lives, reference_tables=tables, **each) for each in ({}, {"revaluation_rate": 0})
    )
    assert headline(unknown)["reserve"] == pytest.approx(headline(level)["reserve"])
    assert headline(unknown)["low"] < 0.998 * headline(level)["low"]
    by_amounts = "against == 'reference' and dimension == 'all' and weighting == 'amounts'"
    wide, narrow = (each.actual_expected.query(by_amounts).iloc[0] for each in (unknown, level))
    assert (wide["high"] > 1.01 * narrow["high"], wide["low"] == pytest.approx(narrow["low"])) == (True, True)


def test_the_basis_is_todays_level_after_a_lasting_fall(tmp_path):
    days = pd.date_range("2012-12-31", "2019-01-01")
    level = pd.Series(np.where(days < "2016-07-01", 1, 0.8), days)
    scenario = {
        "start": days[0],
        "extract_dates": [days[-1]],
        "share_of_women": 0,
        "amount_ultimate": 0,
        "delay": "none",
    }
    lives = only_extract_as_lives(portmort.simulate(lives=60_000, daily_level=level, policies_per_life=1, **scenario))
    row = portmort.mortality_basis(lives, reference_tables={"M": write_table(tmp_path / "t.csv")}).credibility.iloc[-1]
    assert row["low"] < 80 / level.mean() < row["high"] < 100


def test_a_scheme_with_no_deaths_is_valued_on_its_prior(tmp_path):
    (extract,) = portmort.simulate(lives=40, policies_per_life=1).extracts.values()
    living = extract.query("status == 'alive'")
    living.to_csv(path := tmp_path / "scheme-2021-01-01.csv", index=False)
    tables = {"all": write_table(tmp_path / "table.csv", multiple=0.9)}
    write_table(tmp_path / "whole.csv")
    (tmp_path / "portmort.toml").write_text(
        '[defaults]\nreference_tables = { all = "whole.csv" }\nprior_percentage = 90'
    )
    run = command(tmp_path, "run", path)
    row = result_table(tmp_path, "scheme/2021-01-01", "valuations").query("headline and group == 'all'").iloc[0]
    assert (run.exit_code, row["basis"]) == (0, "table")
    assert row["reserve"] == pytest.approx(
        portmort.value(living, date="2021-01-01", reference_tables=tables).reserve, rel=2e-4
    )
