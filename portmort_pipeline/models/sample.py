"""The lives that models are fitted to, in their window, and the terms that they can support."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

from portmort_pipeline.dates import Floats
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.models.experience import Experience, observe
from portmort_pipeline.models.terms.curves import why_amounts_mislead
from portmort_pipeline.models.terms.spec import ModelSpec
from portmort_pipeline.models.window import Window
from portmort_pipeline.study.period import Study

MOST_DELAY_LEVELS = 12


@dataclass(frozen=True)
class Sample:
    lives: Lives
    window: Window
    known_share: Floats | None = None  # ρ by day, if it is to be held fixed
    stops_before_missing_deaths: bool = False

    @classmethod
    def of_study(cls, lives: Lives, study: Study, settings: Window) -> "Sample":
        window = study.usable_window(settings).without_other_settings()
        return cls(study.dating.spread_lives(lives), window, stops_before_missing_deaths=study.ends_early(settings))

    @cached_property
    def experience(self) -> Experience:
        return replace(observe(self.lives, self.window), known_share=self.known_share)

    @cached_property
    def why_no_amounts(self) -> str | None:
        return why_amounts_mislead(self.experience.amount, self.experience.died)

    def is_comparable(self, spec: ModelSpec) -> bool:
        """Return whether the model is fitted to the same time as the others.

        Deaths that fall away may be only slow to come, so an OBNR model runs on where the others stop.
        """
        return not (spec.obnr and self.stops_before_missing_deaths)

    def supported(self, spec: ModelSpec) -> tuple[ModelSpec, list[str]]:
        """Return the model less the terms for which the extract has no column."""
        experience, notes = self.experience, []
        if spec.age != "none" and experience.birth is None:
            spec = spec.changed(age="none", season_by_age=False)
            notes.append("No age term: the extract has no date_of_birth.")
        for name in spec.grouping:
            if name not in experience.factors:
                kept = tuple(factor for factor in spec.factors if factor != name)
                spec = spec.changed(factors=kept, obnr_by=None if spec.obnr_by == name else spec.obnr_by)
                notes.append(f"No {name} term: the extract has no {name}.")
        if spec.amount and self.why_no_amounts:
            spec = spec.changed(amount=False)
            notes.append(f"No amount term: {self.why_no_amounts}.")
        if spec.selection and not experience.has_select_lives:
            spec = spec.changed(selection=False)
            notes.append("No selection term: no pension began in the study or shortly before it.")
        for name, groups in spec.level_groups:
            if name in experience.factors and (unknown := set(chain(*groups)) - {*experience.factors[name].levels}):
                notes.append(f"level_groups names {', '.join(sorted(unknown))}, which no life has as its {name}.")
        if spec.obnr_by and (levels := len(experience.factors[spec.obnr_by].levels)) > MOST_DELAY_LEVELS:
            raise SettingsError(f"obnr_by takes up to {MOST_DELAY_LEVELS} levels, and {spec.obnr_by} has {levels}.")
        if spec.obnr and (gap := experience.extract_day - experience.last_day) > 1:
            notes.append(f"The experience ends {gap:,} days before the extract, so a shorter delay cannot be seen.")
        return spec, notes
