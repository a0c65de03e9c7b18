"""Another version of Ripplebeam as a peer. It tracks in a process of its own, from this file."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any


def clock_for(threads: int) -> Callable[[], float]:
    """Threads wait for each other, so only one alone can be timed by its processor time."""
    return time.process_time if threads == 1 else time.perf_counter


class Checkout:
    """`folder` holds that version, and `arguments` are those of its own `OwnRun`."""

    def __init__(self, folder: Path, arguments: tuple[Any, ...]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__, json.dumps(arguments)],
            env=os.environ | {"PYTHONPATH": str(folder)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self._answer()  # once it has compiled

    def turn(self) -> tuple[float, list[float]]:
        """Track one more turn. Returns its seconds, and σx and σy in m after the first turn."""
        print(file=self._process.stdin, flush=True)
        seconds, *sizes = json.loads(self._answer())
        return seconds, sizes

    def close(self) -> None:
        self._process.communicate()

    def _answer(self) -> str:
        assert self._process.stdout
        return self._process.stdout.readline() or sys.exit("The other checkout could not track.")


if __name__ == "__main__":
    from benchmarks.peers.booster import OwnRun

    settings, space_charge, threads = json.loads(sys.argv[1])
    run, clock = OwnRun(settings, space_charge, threads), clock_for(threads)
    print(flush=True)
    for _ in sys.stdin:
        start = clock()
        run.track(1)
        taken = clock() - start
        sizes = run.tracker.record.covariance[1].diagonal()[[0, 2]] ** 0.5
        print(json.dumps([taken, *sizes]), flush=True)
