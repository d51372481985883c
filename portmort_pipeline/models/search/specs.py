"""Add and remove factors, always in one order, so that a model reached twice is known to be the same."""

from collections.abc import Sequence

import numpy as np

from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.terms.spec import LevelGroups, ModelSpec


def levels_apart(experience: Experience, name: str) -> LevelGroups:
    """Each level by itself. One with no deaths can have no estimate, and joins the largest that has some."""
    factor = experience.factors[name]
    has_deaths = np.bincount(factor.codes[experience.died], minlength=len(factor.levels)) > 0
    levels = factor.present()
    largest, *others = largest_first(experience, name, tuple((each,) for each in levels if has_deaths[levels[each]]))
    return (*largest, *(each for each in levels if not has_deaths[levels[each]])), *others


def largest_first(experience: Experience, name: str, groups: LevelGroups, baseline: str | None = None) -> LevelGroups:
    """The first group is the baseline: that which holds the level named, or else the most lives."""
    factor = experience.factors[name]
    spells = dict(zip(factor.levels, np.bincount(factor.codes, minlength=len(factor.levels)), strict=True))
    ordered = [tuple(sorted(group)) for group in groups]
    return tuple(
        sorted(ordered, key=lambda group: (baseline not in group, -sum(map(spells.__getitem__, group)), group))
    )


def with_factor(spec: ModelSpec, name: str, groups: LevelGroups, order: Sequence[str]) -> ModelSpec:
    grouped = dict(spec.level_groups) | {name: groups}
    return spec.changed(
        factors=tuple(each for each in order if each in (*spec.factors, name)),
        level_groups=tuple((each, grouped[each]) for each in order if each in grouped),
    )


def without_factor(spec: ModelSpec, name: str) -> ModelSpec:
    return with_oldest(spec, name, False).changed(
        factors=tuple(each for each in spec.factors if each != name),
        level_groups=tuple(each for each in spec.level_groups if each[0] != name),
    )


def with_oldest(spec: ModelSpec, name: str, acts: bool) -> ModelSpec:
    acting = [each for each in spec.factors if (acts if each == name else spec.acts_at_oldest_age(each))]
    return spec.changed(oldest_factors=tuple(acting))
