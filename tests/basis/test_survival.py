import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from tests.builders import hermite_hazard, only_extract_as_lives


@pytest.fixture(scope="module")
def lives():
    return only_extract_as_lives(portmort.simulate(lives=20_000, policies_per_life=1, delay="none", amount_ultimate=0))


@pytest.fixture(scope="module")
def curves(lives):
    return portmort.mortality_basis(lives, start="2015-01-01").survival


def test_it_is_the_product_limit_of_the_lives_under_observation(lives, curves):
    men = lives.spells.query("gender == 'M' and exit_date >= '2015-01-01'")
    entry = (men["entry_date"].clip(lower=pd.Timestamp("2015-01-01")) - men["date_of_birth"]).dt.days.to_numpy()
    exit_ = (men["exit_date"] - men["date_of_birth"]).dt.days.to_numpy()
    found = curves.query("gender == 'M' and amount_band == 'all'").set_index("age")["survival"]
    days, deaths = np.unique(exit_[men["died"] & (exit_ > found.index[0] * 365.25)], return_counts=True)
    factors = 1 - deaths / [((entry < day) & (day <= exit_)).sum() for day in days]
    plain = [factors[days <= age * 365.25].prod() for age in found.index]
    assert found.to_numpy() == pytest.approx(plain, abs=0.002)


def test_each_size_of_pension_has_the_true_survival_and_so_has_the_basis(curves):
    assert curves.groupby("gender")["amount_band"].nunique().to_dict() == {"F": 4, "M": 4}
    for _, rows in curves.query("gender == 'M'").groupby("amount_band"):
        truth = np.exp(-hermite_hazard(np.arange(rows["age"].min(), 85, 0.01) + 0.005).sum() / 100)
        found = rows.set_index("age").loc[85]
        margin = 1.5 * (found["high"] - found["survival"])  # three standard errors
        assert found["survival"] == pytest.approx(truth, abs=margin)
        assert found["on_basis"] == pytest.approx(truth, abs=0.04)
