"""Run the extracts of several portfolios at once, in a process for each core.

A new process imports this before it knows its share of the cores, so nothing here may import numba at the top.
"""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from logging.handlers import QueueHandler, QueueListener
from typing import TYPE_CHECKING, Any

import psutil

from portmort_pipeline.cli.process import RunFailure, tune_garbage_collection

if TYPE_CHECKING:
    from portmort_pipeline.store.home import Home
    from portmort_pipeline.store.inbox import Arrival

# A run needs this much, and then ten times its file if that is text, or forty if it is compressed.
_LEAST_BYTES, _BYTES_FOR_EACH_IN_THE_FILE = 700_000_000, 40
_LOG = "portmort"  # steps are logged beneath it, as are warnings


def cores() -> int:
    """Return the number of cores that numba would use."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    return int(asked) if asked.isdecimal() else allowed


def process_count(file_sizes: Sequence[int]) -> int:
    """Return as many processes as the cores and the free memory allow, given the size of a file of each portfolio."""
    largest = _LEAST_BYTES + _BYTES_FOR_EACH_IN_THE_FILE * max(file_sizes, default=0)
    return max(min(len(file_sizes), cores(), psutil.virtual_memory().available // largest), 1)


def run_side_by_side(
    home: "Home", portfolios: Sequence[Iterator["Arrival"]], processes: int
) -> Generator[tuple["Arrival", RunFailure | None], None, None]:
    """Yield each extract as it ends. A portfolio is asked for its next only then, as each builds on the one before."""
    spawning = multiprocessing.get_context("spawn")  # as Windows must; and a fork after numba has run is fatal
    records, threads = spawning.Queue(), max(cores() // processes, 1)
    waiting, running = deque(portfolios), dict[Future[RunFailure | None], Any]()
    with ExitStack() as stack:
        (listener := QueueListener(records, _Relay())).start()
        stack.callback(listener.stop)

        def new_process() -> ProcessPoolExecutor:
            """Return a pool of one, so that a process that dies takes no other run with it."""
            return stack.enter_context(ProcessPoolExecutor(1, spawning, _set_up, (records, threads)))

        idle = [new_process() for _ in range(processes)]
        while waiting or running:
            while idle and waiting:
                if arrival := next(portfolio := waiting.popleft(), None):
                    process = idle.pop()
                    running[process.submit(_execute, home, arrival)] = process, portfolio, arrival
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                process, portfolio, arrival = running.pop(future)
                try:
                    failure = future.result()
                except BrokenProcessPool:
                    process = new_process()
                    failure = RunFailure(
                        "its process was ended, perhaps for lack of memory. Run it again by itself, with --portfolio."
                    )
                idle.append(process)
                waiting.append(portfolio)
                yield arrival, failure


class _Relay(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        logging.getLogger(record.name).handle(record)


def _set_up(records: "multiprocessing.Queue[Any]", threads: int) -> None:
    os.environ["NUMBA_NUM_THREADS"] = str(threads)
    tune_garbage_collection()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # while idle, Ctrl-C is for the command to handle
    threading.Thread(target=_end_with_the_command, daemon=True).start()
    log = logging.getLogger(_LOG)
    log.setLevel(logging.INFO)
    log.addHandler(QueueHandler(records))
    log.propagate = False


def _end_with_the_command() -> None:
    if command := multiprocessing.parent_process():
        command.join()
        os._exit(1)


def _execute(home: "Home", arrival: "Arrival") -> RunFailure | None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        from portmort_pipeline.cli.execution import execute

        return execute(home, arrival)
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
