"""Errors that a user can put right. Each message names the cause and the remedy, and holds no personal data."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class PortmortError(ValueError):
    """Something in the input or the request is wrong; the message says what to do."""


class SettingsError(PortmortError):
    """A setting, flag or argument cannot be used."""


class ExtractError(PortmortError):
    """A file cannot be read as an extract."""


class StoreError(PortmortError):
    """The home folder does not hold what a step needs."""


class OutOfTurn(StoreError):
    """A step's inputs are missing, blocked, or have been overtaken by another run."""


class FileHeld(StoreError):
    """A file cannot be changed for now, as when another program has it open on Windows."""


class NotApplicable(PortmortError):
    """The data cannot support an analysis. The pipeline records the reason and goes on."""


@contextmanager
def about(place: str) -> Iterator[None]:
    """Begin the message of any ExtractError with where it arose."""
    try:
        yield
    except ExtractError as error:
        raise type(error)(f"{place}{error}") from None


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or all of them when none is near."""
    choices = list(known)
    nearest = get_close_matches(word, choices, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(choices)}."
