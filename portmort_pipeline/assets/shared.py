"""The lives and the fitter of the extract being run, kept for the later assets in the same process.

This only saves time. An asset run by itself makes them again, and gets the same results.
"""

from dataclasses import dataclass
from functools import cached_property

from portmort_pipeline.extracts.deduplication import Lives
from portmort_pipeline.models.fitting import Fitter
from portmort_pipeline.resources.workbench import Workbench


@dataclass
class _Kept:
    bench: Workbench
    lives: Lives

    @cached_property
    def fitter(self) -> Fitter:
        return Fitter(self.lives, self.bench.settings)


_kept: dict[tuple[str, str, str], _Kept] = {}


def stored_lives(bench: Workbench) -> Lives:
    return _of(bench).lives


def shared_fitter(bench: Workbench) -> Fitter:
    return _of(bench).fitter


def stored_factors(bench: Workbench) -> tuple[str, ...]:
    return tuple(bench.facts("raw_extract")["factors"])


def forget() -> None:
    _kept.clear()


def _of(bench: Workbench) -> _Kept:
    bench.facts("deduplicated_lives")  # refuses lives that are out of date
    key = str(bench.home.root), str(bench.key), bench.fingerprint
    if key not in _kept:
        forget()
        spells = bench.table("deduplicated_lives", "lives")
        _kept[key] = _Kept(bench, Lives(spells, bench.key.extract_date, stored_factors(bench)))
    return _kept[key]
