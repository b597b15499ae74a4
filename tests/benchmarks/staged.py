"""The kininfer command, leaving the seconds of each stage in the file named first."""

import json
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from kininfer import cli, progress


class Stopwatch(progress.Watcher):
    """Times the outermost tasks."""

    def __init__(self):
        self.seconds, self.depth = {}, 0

    @contextmanager
    def task(self, description, total):
        start = time.perf_counter()
        self.depth += 1
        yield lambda _: None
        self.depth -= 1
        if not self.depth:
            stage = "Reading" if description.startswith("Reading") else description
            self.seconds[stage] = self.seconds.get(stage, 0) + time.perf_counter() - start


if __name__ == "__main__":
    target, stopwatch = Path(sys.argv.pop(1)), Stopwatch()
    cli.tune_process()
    with progress.watched_by(stopwatch):
        status = cli.invoke([*sys.argv[1:], "--quiet"])
    target.write_text(json.dumps(stopwatch.seconds))
    cli.leave(status)
