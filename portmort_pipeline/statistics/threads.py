"""Share work among threads, in such a way that no result depends on their number."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import Any

import numba
from threadpoolctl import ThreadpoolController


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread. Over matrices this small its threads only fight numba's, and vary the rounding."""
    with _controller().limit(limits=1, user_api="blas"):
        yield


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def at_once(*tasks: Callable[[], Any]) -> list[Any]:
    """Run the tasks on the cores that numba may use.

    It pays only for work on large arrays, during which NumPy frees Python.
    """
    if (count := min(numba.get_num_threads(), len(tasks))) <= 1:
        return [task() for task in tasks]
    with ThreadPoolExecutor(count) as pool:
        # Each thread gets the caller's context, which holds NumPy's handling of errors.
        return [each.result() for each in [pool.submit(copy_context().run, task) for task in tasks]]
