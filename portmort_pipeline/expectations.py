"""portmort's checks as custom expectations, for use in your own Great Expectations project.

    from portmort_pipeline.expectations import ExpectNoMidMonthDeaths

    batch.validate(ExpectNoMidMonthDeaths())  # on the `hazard` table, or what `nelson_aalen` returns

Importing this module also registers them, so that a stored suite can name them. docs/checks.md lists them all.
"""

from typing import Any

from portmort_pipeline.checks.expectation_classes import EXPECTATIONS as _EXPECTATIONS

_BY_NAME = {each.__name__: each for each in _EXPECTATIONS.values()}
__all__ = list(_BY_NAME)


def __getattr__(name: str) -> Any:
    if name not in _BY_NAME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _BY_NAME[name]


def __dir__() -> list[str]:
    return __all__
