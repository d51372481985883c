import io
import os
from zipfile import ZipFile

import pytest

from portmort_pipeline.errors import SettingsError
from portmort_pipeline.store.settings import load_settings
from tests.builders import write_table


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
        ("[defaults]\nstatuses = { D = 'gone' }", "'dead', 'ceased', 'alive' or 'suspended'"),
        ("[defaults]\nages = [105, 55]", "lower age"),
        ("[defaults]\nstart = 2020-01-01\nend = 2019-01-01", "must be before"),
        ("[defaults]\nstart = 2015", "YYYY-MM-DD"),
        ("[defaults]\nstart = 0", "YYYY-MM-DD"),
        ("[defaults]\nbandwidth = ", "line 2|end of document"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, message):
    with pytest.raises(SettingsError, match=message):
        load(tmp_path, text).of("a")


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("portmort.toml", "2015", "2016"), ("table.csv", "age,q", "Age,q"), ("scale.csv", "0.01", "0.02")],
)
def test_settings_are_parsed_again_only_after_an_edit_even_one_that_keeps_size_and_time(tmp_path, name, old, new):
    ages = range(40, 121)
    write_table(tmp_path / "table.csv")
    (tmp_path / "scale.csv").write_text("age,rate\n" + "".join(f"{age},0.01\n" for age in ages))
    text = "[portfolios.a.reference_tables]\nall = { file = 'table.csv', base_year = 2015, improvement = 'scale.csv' }"
    first = load(tmp_path, text)
    assert load(tmp_path, text) is first

    before = (path := tmp_path / name).stat()
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size
    assert load_settings(tmp_path / "portmort.toml").of("a").model_dump() != first.of("a").model_dump()

    (tmp_path / "scale.csv").unlink()
    with pytest.raises(SettingsError, match="no such file"):
        load_settings(tmp_path / "portmort.toml").of("a")


def test_the_settings_kept_with_results_stand_alone_and_hold_no_addresses(tmp_path):
    write_table(table := tmp_path / "table.csv")
    text = f"""
        [automation]
        webhook = "https://example.com/secret"
        [defaults]
        statuses = {{ "" = "alive" }}
        known_shocks = [[2020-03-01, 2020-06-01]]
        [portfolios.a]
        reference_tables = {{ M = '{table}', F = {{ file = "table.csv", base_year = 2015, improvement = 0.01 }} }}
        [portfolios.a.models.mine]
        trend = true
        """
    settings = load(tmp_path, text)
    ZipFile(io.BytesIO(settings.as_zip("a"))).extractall(kept := tmp_path / "kept")
    table.unlink()
    paths = {"reference_tables": {"__all__": {"file"}}}
    assert load_settings(kept / "portmort.toml").of("a").model_dump(exclude=paths) == settings.of("a").model_dump(
        exclude=paths
    )
    assert "secret" not in (kept / "portmort.toml").read_text()
