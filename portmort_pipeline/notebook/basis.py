"""The mortality basis."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import pandas as pd

from portmort_pipeline.basis.choice import candidates, choose_model
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.striking import strike_basis
from portmort_pipeline.basis.timeline import Timeline
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.extracts.validation import Validated
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.summaries.comparison import fit_summaries
from portmort_pipeline.notebook.models import Fit, as_fit
from portmort_pipeline.notebook.reporting import estimate_reporting
from portmort_pipeline.options import parse_options
from portmort_pipeline.study.period import find_study


@dataclass(frozen=True)
class Basis:
    """Each table is the result table of the same name, but for `rates`, which is stored as `basis`."""

    fit: Fit = field(repr=False)
    reference_date: date
    finding: str
    cautions: tuple[str, ...]
    rates: pd.DataFrame = field(repr=False)
    reserves: pd.DataFrame = field(repr=False)
    mis_estimation: pd.DataFrame = field(repr=False)
    equivalent_reserve: pd.DataFrame = field(repr=False)
    actual_expected: pd.DataFrame = field(repr=False)
    _compared: tuple[date, date] = field(repr=False)  # the period of actual against expected


def mortality_basis(lives: Lives, *, earlier: Sequence[Validated] = (), **settings: Any) -> Basis:
    """The basis as the pipeline strikes it. The other keywords are the settings for models and for the basis.

        mortality_basis(lives, reference_tables={"M": "S1PMA.xml", "F": "S1PFA.xml"}, discount_rate=0.01)

    The reporting delay decides the reference date and the period of actual against expected. Give the `earlier`
    extracts, as to `nowcast`, to learn it as the pipeline does. Without them it is fitted to this extract alone.
    """
    chosen, study = parse_options(BasisSettings, settings), find_study(lives)
    fitter = Fitter.of_study(lives, study, chosen)
    models = fitter.fit_all({name: chosen.every_model[name] for name in candidates(fitter, chosen)})
    model = choose_model(fit_summaries(models), fitter, chosen)
    reporting = estimate_reporting(lives, earlier, study, fitter)
    basis = strike_basis(model, Timeline(model, reporting.normal, reporting.delay.unsettled_days), fitter, chosen)
    return Basis(
        as_fit(model),
        basis.reference_date,
        f"{basis.finding} {study.describe(chosen)} {reporting.delay.describe()}",
        (*basis.cautions, *study.cautions(chosen), *reporting.warnings),
        **basis.tables,
        _compared=basis.compared,
    )
