"""Run compiled kernels on several threads."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from kininfer.errors import InputError

T = TypeVar("T")
R = TypeVar("R")


def thread_count(threads: int | None) -> int:
    """`threads`, or every core that this process may use."""
    if threads is None:
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1
    if threads < 1:
        raise InputError(f"threads is {threads}. Give 1 or more, or leave it out for all cores.")
    return threads


def thread_map(function: Callable[[T], R], items: Iterable[T], threads: int | None) -> Iterator[R]:
    """Yield `function(item)` in order, holding only a few items at a time.

    Keep each call well under a second: an interrupt waits for those that are running.
    """
    workers = thread_count(threads)
    if workers == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(workers)
    pending: deque[Future[R]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def meanwhile(work: Callable[[], R], threads: int | None) -> Callable[[], R]:
    """Start `work` beside the caller, if there is a second thread; return what waits for it.

    Two jobs that each mix Python with kernels fill one another's gaps. If the caller fails, the
    work still runs to its end.
    """
    if thread_count(threads) == 1:
        return work
    pool = ThreadPoolExecutor(1)
    started = pool.submit(work)
    pool.shutdown(wait=False)
    return started.result


def chunks(count: int, size: int) -> list[slice]:
    """Cover `range(count)` with slices of at most `size`."""
    size = max(1, size)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
