"""Set up a process that will load the libraries and run extracts."""

import atexit
import gc
from functools import cache
from importlib import import_module


def tune_garbage_collection() -> None:
    gc.set_threshold(200_000)  # at the default, collecting while the libraries load takes a tenth of a run
    atexit.register(gc.freeze)  # or Python spends seconds on collecting the libraries' objects as it exits


@cache
def load_libraries() -> None:
    """Their million objects are then set aside, or each collection of garbage would go through them again."""
    for name in ("portmort_pipeline.checks.expectation_classes", "matplotlib.figure"):
        import_module(name)
    gc.freeze()
