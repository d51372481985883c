"""Terminal output. Users' text is never taken for markup."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn


def console(stderr: bool = False) -> Console:
    screen = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    screen.soft_wrap = not screen.is_terminal  # a log keeps each message on one line
    return screen


def say(text: str = "", style: str | None = None) -> None:
    console().print(text, style=style, soft_wrap=True)


def complain(text: str) -> None:
    console(stderr=True).print(f"Error: {text}", style="red", soft_wrap=True)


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
