"""Terminal output, with the progress of the runs under way. Users' text is never taken for markup."""

import logging
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskID, TextColumn, TimeElapsedColumn


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def say(text: str = "", style: str | None = None, stderr: bool = False) -> None:
    """Print a message. On a terminal, long lines break between words. In a log each message keeps to one line."""
    screen = console(stderr)
    if screen.is_terminal and len(text) > screen.width and "\n" not in text:
        text = textwrap.fill(
            text, screen.width, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
        )
    screen.print(text, style=style)


def complain(text: str) -> None:
    say(f"Error: {text}", "red", stderr=True)


class StepDisplay(logging.Handler):
    """Each record names a step as it starts, and has the `extract` and its number of `steps`."""

    def __init__(self) -> None:
        super().__init__()
        self._screen = console(stderr=True)
        columns = SpinnerColumn(), BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        self._bars = Progress(*columns, console=self._screen, transient=True, disable=not self._screen.is_terminal)
        self._started: dict[str, tuple[TaskID, int]] = {}  # each extract's bar, and its steps so far

    def expect(self, extract: str) -> None:
        """Its bar then shows while the libraries load."""
        self._started[extract] = self._bars.add_task(extract, total=None), 0

    def emit(self, record: logging.LogRecord) -> None:
        extract, steps = vars(record)["extract"], vars(record)["steps"]
        if extract in self._started:
            bar, count = self._started[extract]
            self._started[extract], words = (bar, count + 1), f"{extract}: {record.getMessage()}"
            self._bars.update(bar, completed=count + 1, total=steps + 1, description=words)
            if not self._screen.is_terminal:
                self._screen.print(f"[{count + 1}/{steps}] {words}")

    @contextmanager
    def shown(self) -> Iterator[None]:
        source = logging.getLogger("portmort.progress")
        source.setLevel(logging.INFO)
        source.propagate = False
        source.addHandler(self)
        try:
            with self._bars:
                yield
        finally:
            source.removeHandler(self)

    @contextmanager
    def after(self, extract: str) -> Iterator[None]:
        """Its bar goes, and the others hold off while its outcome is printed."""
        self.acquire()
        try:
            self._bars.remove_task(self._started.pop(extract)[0])
            self._bars.stop()
            yield
            self._bars.start()
        finally:
            self.release()
