import pytest

from portmort_pipeline.errors import SettingsError
from portmort_pipeline.store.settings import load_settings


def load(tmp_path, text):
    (tmp_path / "portmort.toml").write_text(text)
    return load_settings(tmp_path / "portmort.toml")


def test_a_portfolio_builds_on_the_defaults(tmp_path):
    settings = load(
        tmp_path,
        """
        [defaults]
        bandwidth = 0.2
        statuses = { D = "dead" }
        [portfolios.uk3]
        statuses = { other = "alive" }
        models.mine = { factors = ["gender", "Product Type"] }
        """,
    )
    assert settings.of("uk3").bandwidth == settings.of("another").bandwidth == 0.2
    assert settings.of("uk3").statuses == {"D": "dead", "other": "alive"}
    assert settings.of("uk3").layout.factors == ("product_type",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[portfolio.a]", "Did you mean 'portfolios'"),
        ("[defaults]\nbandwith = 1", "'defaults.bandwith'. Did you mean 'bandwidth'"),
        ("[portfolios.a.models.m]\ntrnd = true", "'portfolios.a.models.m.trnd'. Did you mean 'trend'"),
        ("[portfolios.a.models.m]\ntime_spline = { knots_a_year = 2 }", "Did you mean 'knots_per_year'"),
        ("[portfolios.a.models.age]", "built-in model"),
        ("[portfolios.a.models.spline_history]", "built-in model"),
        ("[defaults]\nstatuses = { D = 'gone' }", "'dead', 'ceased' or 'alive'"),
        ("[defaults]\nages = [105, 55]", "lower age"),
        ("[defaults]\nstart = 2020-01-01\nend = 2019-01-01", "must be before"),
        ("[defaults]\nstart = 2015", "YYYY-MM-DD"),
        ("[defaults]\nstart = 0", "YYYY-MM-DD"),
        ("[defaults]\nbandwidth = ", "line 2|end of document"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, message):
    with pytest.raises(SettingsError, match=message):
        load(tmp_path, text)
