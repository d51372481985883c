"""The mortality basis."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import pandas as pd

from portmort_pipeline.basis.headline import headline_basis
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.papers.choice import candidates, choose_model
from portmort_pipeline.basis.papers.striking import StruckBasis, strike_basis
from portmort_pipeline.basis.papers.term_values import search_table
from portmort_pipeline.basis.papers.timeline import Timeline
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.extracts.validation import Validated
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.search.stepwise import search_terms
from portmort_pipeline.models.summaries.comparison import fit_summaries
from portmort_pipeline.notebook.models import Fit, as_fit
from portmort_pipeline.notebook.reporting import estimate_reporting, revalued, unreported_deaths
from portmort_pipeline.options import parse_options
from portmort_pipeline.study.period import find_study


@dataclass(frozen=True)
class Basis:
    """Each table is the result table of the same name, but for `rates`, which is stored as `basis`."""

    fit: Fit | None = field(repr=False)  # None if the deaths are too few for any of the papers' models
    reference_date: date
    finding: str
    cautions: tuple[str, ...]
    rates: pd.DataFrame = field(repr=False)
    reserves: pd.DataFrame = field(repr=False)
    mis_estimation: pd.DataFrame = field(repr=False)
    equivalent_reserve: pd.DataFrame = field(repr=False)
    actual_expected: pd.DataFrame = field(repr=False)
    recommendation: str
    actual_expected_two_way: pd.DataFrame = field(repr=False)
    factor_search: pd.DataFrame = field(repr=False)
    credibility: pd.DataFrame = field(repr=False)
    valuations: pd.DataFrame = field(repr=False)
    table_rates: pd.DataFrame = field(repr=False)
    concentration: pd.DataFrame = field(repr=False)
    basis_curves: pd.DataFrame = field(repr=False)
    basis_terms: pd.DataFrame = field(repr=False)
    experience_cells: pd.DataFrame = field(repr=False)
    cash_flows: pd.DataFrame = field(repr=False)
    basis_effects: pd.DataFrame = field(repr=False)
    _settings: BasisSettings = field(repr=False)
    _extract_date: date = field(repr=False)
    _compared: tuple[date, date] = field(repr=False)  # the period of actual against expected


def mortality_basis(lives: Lives, *, earlier: Sequence[Validated] = (), **settings: Any) -> Basis:
    """The basis as the pipeline strikes it. The other keywords are the settings for models and for the basis.

        mortality_basis(lives, reference_tables={"M": "S1PMA.xml", "F": "S1PFA.xml"}, discount_rate=0.01)

    Give the `earlier` extracts, as to `nowcast`, to learn the reporting delay and the increases in pensions as the
    pipeline does. Without them both are estimated from this extract alone.
    """
    options, study = parse_options(BasisSettings, settings), find_study(lives)
    lives = revalued(lives, earlier, study, options)
    fitter = Fitter.of_study(lives, study, options)
    search = search_terms(fitter, options.baselines)
    tried, specs = (
        search_table(search, Members.of(fitter.lives, options), options),
        options.with_chosen(search.spec),
    )
    models = fitter.fit_all({name: specs[name] for name in candidates(fitter, options, search.spec)})
    reporting = estimate_reporting(lives, earlier, study, fitter)
    normal, share = reporting.normal, reporting.delay.share_of_all_deaths
    try:
        model = choose_model(fit_summaries(models), fitter, options, search.spec)
        timeline = Timeline(model, normal, reporting.delay.unsettled_days, options.known_shocks)
        basis = strike_basis(model, timeline, fitter, share, options, tried)
    except NotApplicable as reason:
        if options.basis_model:
            raise
        basis = StruckBasis.withheld(str(reason), fitter.experience)
    unreported = unreported_deaths(lives, study, reporting, options.seed)
    headline = headline_basis(fitter, normal, share, unreported, options, basis.tables["basis_effects"])
    findings = [headline.recommendation, *headline.findings, basis.finding]
    return Basis(
        as_fit(basis.model) if basis.model else None,
        basis.reference_date,
        " ".join([*findings, study.describe(options), reporting.delay.describe()]),
        (*basis.cautions, *headline.cautions, *search.warnings, *study.cautions(options), *reporting.warnings),
        recommendation=headline.recommendation,
        factor_search=tried,
        **basis.tables | headline.tables,
        _settings=options,
        _extract_date=lives.extract_date,
        _compared=basis.compared,
    )
