"""What a process that runs extracts needs before it loads the libraries, and what it reports of a failure."""

import atexit
import gc
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path


def tune_garbage_collection() -> None:
    gc.set_threshold(200_000)  # at the default, collecting while the libraries load takes a tenth of a run
    atexit.register(gc.freeze)  # or Python spends seconds on collecting the libraries' objects as it exits


@cache
def load_libraries() -> None:
    """Their million objects are then set aside, or each collection of garbage would go through them again."""
    for name in ("portmort_pipeline.checks.expectation_classes", "matplotlib.figure"):
        import_module(name)
    gc.freeze()


@dataclass(frozen=True)
class RunFailure:
    message: str
    blocked_results: Path | None = None
    bad_input: bool = False
