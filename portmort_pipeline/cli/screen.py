"""Terminal output. Users' text is never taken for markup."""

import logging
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def say(text: str = "", style: str | None = None, stderr: bool = False) -> None:
    """On a terminal, long lines break between words. In a log each message keeps to one line."""
    screen = console(stderr)
    if screen.is_terminal and len(text) > screen.width and "\n" not in text:
        text = textwrap.fill(
            text, screen.width, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
        )
    screen.print(text, style=style)


def complain(text: str) -> None:
    say(f"Error: {text}", "red", stderr=True)


@contextmanager
def showing_progress(title: str, steps: int, source: logging.Logger) -> Iterator[None]:
    """Each record from `source` names a step as it starts: a bar on a terminal, else a line for each."""
    screen = console(stderr=True)
    columns = SpinnerColumn(), BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=screen, transient=True, disable=not screen.is_terminal) as bar:
        task = bar.add_task(title, total=steps + 1)

        class Show(logging.Handler):
            def emit(self, record: logging.LogRecord) -> None:
                bar.update(task, advance=1, description=f"{title}: {record.getMessage()}")
                if not screen.is_terminal:
                    screen.print(f"[{bar.tasks[0].completed:.0f}/{steps}] {bar.tasks[0].description}")

        handler = Show()
        source.setLevel(logging.INFO)
        source.propagate = False
        source.addHandler(handler)
        try:
            yield
        finally:
            source.removeHandler(handler)
