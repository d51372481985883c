"""Take each of a run of extracts through the pipeline's own functions, up to the nowcast, and score it."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context

import pandas as pd

import portmort_pipeline as portmort
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.window import Window
from portmort_pipeline.nowcasting.delay import estimate_delay
from portmort_pipeline.nowcasting.late_reports import between_extracts, last_three_years
from portmort_pipeline.nowcasting.learned_delay import learn_delay
from portmort_pipeline.nowcasting.methods import NowcastTables, make_nowcast
from portmort_pipeline.nowcasting.normal_deaths import NormalDeaths, find_normal_deaths, fit_baseline
from portmort_pipeline.study.period import Study, find_study

MEASURES = ["bias", "error", "covered", "width", "interval score"]


@dataclass(frozen=True)
class Step:
    lives: Lives
    study: Study
    late_reports: pd.DataFrame
    normal: NormalDeaths
    nowcast: NowcastTables
    backlogs: pd.DataFrame


def steps(extracts):
    """From the second extract on. Ids of clients and amounts are dropped, as they only take time here."""
    previous, pairs = None, []
    for date, extract in extracts.items():
        current = portmort.validate(
            portmort.read_extract(extract.drop(columns=["client_id", "amount"]), extract_date=date)
        )
        earlier, previous = previous, current
        if earlier is None:
            continue
        study = find_study(lives := portmort.deduplicate(current))
        pairs.append(between_extracts(earlier.policies, current.policies, earlier.extract_date, date, True, study))
        late_reports, fitter = last_three_years(pairs), Fitter(Sample.of_study(lives, study, Window()))
        baseline, learned = fit_baseline(fitter, BasisSettings().known_shocks), learn_delay(late_reports)
        delay = estimate_delay(baseline, study, fitter, learned)
        normal, series = (
            find_normal_deaths(baseline, delay.share, study.missing_from),
            portmort.nelson_aalen(lives, by=()),
        )
        nowcast = make_nowcast(lives, series, study, delay, normal, pd.DataFrame(), bandwidth=0.1, seed=0)
        yield Step(lives, study, late_reports, normal, nowcast, learned.tables()["backlogs"])


def true_count(dates_of_death, extract_date, days):
    return int((pd.Timestamp(extract_date) - dates_of_death).dt.days.between(1, days).sum())


def score(truth, estimated, low, high):
    """Each as a share of the truth. The interval score is the width plus 40 times any miss."""
    miss, bias = max(low - truth, truth - high, 0), estimated / truth - 1
    values = (bias, abs(bias), miss == 0, (high - low) / truth, (high - low + 40 * miss) / truth)
    return dict(zip(MEASURES, values, strict=True))


def in_parallel(function, cases):
    """The rows that `function` gives for each case, as one table."""
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return pd.DataFrame([row for rows in pool.map(function, *zip(*cases, strict=True)) for row in rows])
