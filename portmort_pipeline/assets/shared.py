"""What the assets of the extract being run have made, kept for the later ones in the same process.

This only saves time. An asset run by itself makes it again, and gets the same results.
"""

import gc
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.store.workbench import Workbench
from portmort_pipeline.study.period import Study

Made = TypeVar("Made")
_kept: dict[str, dict[str, Any]] = {}


def kept_for_the_run(make: Callable[[Workbench], Made]) -> Callable[[Workbench], Made]:
    @wraps(make)
    def fetch(bench: Workbench) -> Made:
        if bench.run_id not in _kept:
            forget()
        own = _kept.setdefault(bench.run_id, {})
        if (key := f"{make.__name__} {bench.fingerprint}") not in own:
            own[key] = make(bench)
        made: Made = own[key]
        return made

    return fetch


def forget() -> None:
    if _kept:
        _kept.clear()
        gc.collect()  # a fitter and its fits refer to one another, and hold large arrays


@kept_for_the_run
def stored_lives(bench: Workbench) -> Lives:
    spells, payments = (bench.table("deduplicated_lives", name) for name in ("lives", "payments"))
    return Lives(spells, bench.key.extract_date, stored_factors(bench), _payments=payments)


def stored_study(bench: Workbench) -> Study:
    return Study.model_validate(bench.facts("deduplicated_lives")["study"])


@kept_for_the_run
def shared_fitter(bench: Workbench) -> Fitter:
    return Fitter.of_study(stored_lives(bench), stored_study(bench), bench.settings)


def stored_factors(bench: Workbench) -> tuple[str, ...]:
    return tuple(bench.facts("raw_extract")["factors"])
