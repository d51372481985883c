"""Short ways to make test data and to run the command."""

import io

import dagster as dg
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import portmort_pipeline as portmort
from portmort_pipeline.automation.runs import JOB_NAME
from portmort_pipeline.cli.main import app
from portmort_pipeline.definitions import build_definitions

EXTRACT_DATE = "2021-01-01"

# Delays with no tail, for tests whose truth is one of the papers' OBNR functions or needs every death on file.
SHORT_DELAY, GAUSSIAN_DELAY = {"median_delay_days": 14}, {"delay": "gaussian", "obnr_decay": 1.32332}


def frame(text):
    return pd.read_csv(io.StringIO(text), dtype=str, skipinitialspace=True)


def validated(extract, extract_date=EXTRACT_DATE, **settings):
    extract = frame(extract) if isinstance(extract, str) else extract
    return portmort.validate(portmort.read_extract(extract, extract_date=extract_date, **settings))


def lives_of(extract, extract_date=EXTRACT_DATE, **settings):
    return portmort.deduplicate(validated(extract, extract_date, **settings))


def only_extract_as_lives(simulation):
    ((extract_date, extract),) = simulation.extracts.items()
    return lives_of(extract, extract_date)


def extracts_of(simulation):
    return [validated(extract, extract_date) for extract_date, extract in simulation.extracts.items()]


def nowcast_of(extracts):
    return portmort.nowcast(portmort.deduplicate(extracts[-1]), earlier=extracts[:-1])


def told(result, kind):
    """The cautions of this kind that a notebook function gave."""
    texts = (result.findings["finding"] + " " + result.findings["advice"]).str.rstrip()[result.findings["kind"] == kind]
    assert set(texts) <= set(result.cautions)
    return " ".join(texts)


def true_deaths(simulation, days):
    days_before = (pd.Timestamp(max(simulation.extracts)) - simulation.deaths["date_of_death"]).dt.days
    return days_before.between(1, days).sum()


def assert_reconciles(reconciliation):
    for count in ("records", "deaths", "pension"):
        running = reconciliation[count].iloc[0]
        for kind, value in zip(reconciliation["kind"][1:], reconciliation[count][1:], strict=True):
            if kind == "removed":
                running -= value
            else:
                expected = pytest.approx(value, rel=0, abs=0.05, nan_ok=True) if count == "pension" else value
                assert running == expected, reconciliation


def command(home, *arguments):
    return CliRunner().invoke(app, [*map(str, arguments), "--home", str(home)], catch_exceptions=False)


def result_table(home, key, name):
    return pd.read_parquet(home / "results" / key / f"{name}.parquet")


def answer_to(home, key, words):
    """The answer to the one question that has these words."""
    answers = result_table(home, key, "headline")
    return answers["answer"][answers["question"].str.contains(words)].item()


def hermite_hazard(age, intercept=-5.45242, oldest=-0.53007):
    t = np.clip((age - 50) / 60, 0, 1)
    return np.exp(intercept + (oldest - intercept) * t**2 * (3 - 2 * t))


def write_table(path, hazard=hermite_hazard, multiple=1):
    """A CSV of age and q, for this multiple of a hazard."""
    ages = np.arange(40, 121)
    yearly = multiple * hazard(ages[:, None] + (np.arange(100) + 0.5) / 100).mean(axis=1)
    pd.DataFrame({"age": ages, "q": 1 - np.exp(-yearly)}).to_csv(path, index=False)
    return path


def man_of_65(table, **settings):
    """His valuation for a pension of 1, on 2025-01-01 at 3%."""
    man = pd.DataFrame({"date_of_birth": ["1960-01-01"], "gender": "M", "amount": 1})
    return portmort.value(man, date="2025-01-01", discount_rate=0.03, reference_tables={"M": table}, **settings)


def materialize(home, key, assets):
    job = build_definitions(home).resolve_job_def(JOB_NAME)
    with dg.DagsterInstance.from_config(str(home / "dagster")) as instance:
        selection = [dg.AssetKey(name) for name in assets]
        return job.execute_in_process(
            instance=instance, partition_key=key, asset_selection=selection, raise_on_error=False
        )


def failure_message(result):
    return result.get_step_failure_events()[0].step_failure_data.user_failure_data.description
