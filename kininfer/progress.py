"""How the stages tell a watcher about long work, without touching the terminal themselves."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[float], None]


class Watcher:
    """Ignores everything. The command line and the benchmarks install their own."""

    @contextmanager
    def task(self, description: str, total: float | None) -> Iterator[Advance]:
        yield lambda _: None

    def compiling(self) -> None:
        """Called whenever a kernel has to be compiled."""


_watchers = [Watcher()]


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


@contextmanager
def task(description: str, total: float | None = None) -> Iterator[Advance]:
    """Announce a piece of work; the yielded function advances it toward `total`."""
    with _watchers[-1].task(description, total) as advance:
        yield advance


def compiling() -> None:
    _watchers[-1].compiling()
