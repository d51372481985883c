"""Mortality of an annuity portfolio or pension scheme, allowing for late-reported deaths.

The names in `__all__` are the public interface for notebooks. Everything in the subpackages is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from portmort_pipeline.analysis.notebook import (
        compare_extracts,
        fit,
        monitor,
        mortality_basis,
        nelson_aalen,
        nowcast,
    )
    from portmort_pipeline.errors import PortmortError
    from portmort_pipeline.extracts.lives.deduplication import deduplicate
    from portmort_pipeline.extracts.reading import read_extract
    from portmort_pipeline.extracts.validation import validate
    from portmort_pipeline.simulation.portfolio import simulate
    from portmort_pipeline.valuing import value

__version__ = "0.3.0"

__all__ = [
    "PortmortError",
    "compare_extracts",
    "deduplicate",
    "fit",
    "monitor",
    "mortality_basis",
    "nelson_aalen",
    "nowcast",
    "read_extract",
    "simulate",
    "validate",
    "value",
]

# Loaded on first use, so that `portmort --help` does not wait for pandas and numba.
_MODULES = {
    "PortmortError": "errors",
    "compare_extracts": "analysis.notebook",
    "deduplicate": "extracts.lives.deduplication",
    "fit": "analysis.notebook",
    "monitor": "analysis.notebook",
    "mortality_basis": "analysis.notebook",
    "nelson_aalen": "analysis.notebook",
    "nowcast": "analysis.notebook",
    "read_extract": "extracts.reading",
    "simulate": "simulation.portfolio",
    "validate": "extracts.validation",
    "value": "valuing",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
