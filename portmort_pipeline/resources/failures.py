"""Turn a step's error into a failure that names its cause, and send an alert."""

import errno
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import dagster as dg

from portmort_pipeline.errors import ExtractError, OutOfTurn, PortmortError, SettingsError
from portmort_pipeline.resources import alerts
from portmort_pipeline.store.files import why_held
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey

BAD_INPUT_TAG = "portmort/bad_input"  # marks a run that would fail again until its file or settings change
_LONGEST_WINDOWS_FOLDER = 247


@contextmanager
def explained(
    home: Home, key: ExtractKey, asset: str, on_failure: Callable[[Exception, str], object] = lambda *_: None
) -> Iterator[None]:
    """`on_failure` is given the error and its explanation."""
    try:
        yield
    except (PortmortError, OSError) as error:
        foreseen = isinstance(error, PortmortError)
        reason = _explanation(error) if isinstance(error, OSError) else str(error)
        if not isinstance(error, OutOfTurn):
            alerts.notify(
                home, alerts.FAILED, key, f"the run failed. {reason}", reason if foreseen else str(date.today())
            )
            on_failure(error, reason)
        raise dg.Failure(reason, metadata={"bad_input": is_bad_input(error)}, allow_retries=False) from None
    except Exception as error:
        # Its message might quote a record, so only its kind leaves the machine.
        told = f"{asset} failed unexpectedly ({type(error).__name__}). Dagster's UI has the details."
        alerts.notify(home, alerts.FAILED, key, told, told)
        on_failure(error, told)
        raise


def is_bad_input(error: Exception) -> bool:
    return isinstance(error, ExtractError | SettingsError)


def _explanation(error: OSError) -> str:
    if isinstance(error, PermissionError) and isinstance(error.filename, str):
        return f"{why_held(Path(error.filename))} Then run it again."
    # Windows says of a path that is too long that it does not exist.
    longest = max(len(str(name)) for name in (error.filename, error.filename2))
    if error.errno == errno.ENAMETOOLONG or (error.errno == errno.ENOENT and longest > _LONGEST_WINDOWS_FOLDER):
        return f"{error}. The path may be too long. Move the home to a shorter one, or shorten the file's name."
    return f"{error}. Check the home folder's permissions and free space."
