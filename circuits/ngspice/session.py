"""Run netlists in a child process, so that a crash or a hang of ngspice costs only that solve."""

import atexit
import ctypes.util
import functools
import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from circuits.child import Child
from circuits.errors import SimulatorError

INSTALL = (
    "Install its library with `apt install libngspice0`, `dnf install libngspice` or "
    "`brew install libngspice`, or set NGSPICE_LIBRARY_PATH (on Windows, to ngspice.dll)"
)
_WORKER = "circuits.ngspice.worker"
_START_LIMIT = 120.0  # s
# ngspice keeps a little memory from every circuit, even a removed one. A new process has none.
_CARDS_PER_PROCESS = 50_000

Step = tuple[Sequence[str], Sequence[str]]  # commands, and the vectors to read after them


@dataclass(frozen=True)
class Simulation:
    """The vectors of each step that ended, and ngspice's complaints."""

    steps: list[dict[str, Any]]
    log: list[str]

    def complaint(self) -> str:
        return "; ".join(self._complaints[:4]) or "it gave no reason"

    def pass_on_warnings(self) -> None:
        """For a run that gave its vectors all the same."""
        if self._complaints:
            _warn_once(self.complaint())

    @property
    def _complaints(self) -> list[str]:
        return [line for line in self.log if line and not line.lower().startswith("note")]


@functools.cache
def _warn_once(text: str) -> None:
    logging.getLogger(__name__).warning("Note: ngspice gave a result, but warned: %s", text)


class SimulatorStopped(SimulatorError):
    """ngspice crashed or ran out of time. `progress` is its last report, such as 'tran: 12.5%'."""

    def __init__(self, message: str, progress: str = "") -> None:
        super().__init__(message)
        self.progress = progress


@functools.cache
def _installed_library() -> str | None:
    # Distributions ship only the numbered name, which PySpice does not look for.
    folders = [Path(sys.base_prefix, "lib"), Path("/opt/homebrew/lib"), Path("/usr/local/lib")]
    names = ("libngspice.so.0", "libngspice.0.dylib")
    beside = (
        str(folder / name) for folder in folders for name in names if (folder / name).exists()
    )
    return ctypes.util.find_library("ngspice") or next(beside, None)


def find_library() -> str | None:
    """ngspice's shared library. NGSPICE_LIBRARY_PATH wins if it is set."""
    chosen = os.environ.get("NGSPICE_LIBRARY_PATH")
    if chosen and Path(chosen).name != chosen:
        return str(Path(chosen).absolute())
    return chosen or _installed_library()


class Simulator:
    """One ngspice process, started on first use and replaced after any failure."""

    def __init__(self) -> None:
        self._child: Child | None = None
        self._lock = threading.RLock()
        self._library, self._cards = "", 0

    @property
    def process(self) -> subprocess.Popen[bytes] | None:
        return self._child.process if self._child else None

    def start(self) -> None:
        """Make sure that ngspice is loaded, or raise SimulatorError."""
        library = find_library()
        if library is None:
            raise SimulatorError(f"ngspice was not found. {INSTALL}")
        with self._lock:
            fresh = self._library == library and self._cards < _CARDS_PER_PROCESS
            if fresh and self._child and self._child.is_running:
                return
            self.close()
            self._spawn(library)
            kind, reason = self._receive(time.monotonic() + _START_LIMIT, _START_LIMIT, "")
            if kind != "ready":
                self.close()
                raise SimulatorError(
                    f"ngspice could not be loaded from {library}. {INSTALL}"
                ) from (OSError(reason))

    def _spawn(self, library: str) -> None:
        # ngspice runs the commands of any .spiceinit in the working or the home folder.
        folder = str(Path(__file__).parent)
        environment = {k: v for k, v in os.environ.items() if k != "SPICE_USERINIT_DIR"}
        environment |= {"HOME": folder, "USERPROFILE": folder, "OMP_NUM_THREADS": "1"}
        # What ngspice writes comes back as a message, and PySpice only repeats it on stderr.
        self._child = Child(
            _WORKER, library, env=environment, cwd=folder, stderr=subprocess.DEVNULL
        )
        self._messages: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._child.listen(self._messages.put)
        self._library, self._cards = library, 0

    def run(self, netlist: str, steps: Sequence[Step], time_limit: float) -> Simulation:
        """Load the netlist and do the steps, within `time_limit` seconds in all."""
        with self._lock:
            self.start()
            self._cards += netlist.count("\n") + len(steps)
            deadline, progress, results = time.monotonic() + time_limit, "", []
            try:
                assert self._child
                self._child.post(pickle.dumps((netlist, steps)))
                while (message := self._receive(deadline, time_limit, progress))[0] != "done":
                    if message[0] == "progress":
                        progress = message[1]
                    else:
                        results.append(message[1])
            except BaseException:
                self.close()
                raise
            return Simulation(results, message[1])

    def _receive(self, deadline: float, limit: float, progress: str) -> tuple[str, Any]:
        reason = f"ngspice did not finish within {limit:g} s, and was stopped"
        while (left := deadline - time.monotonic()) > 0:
            with suppress(queue.Empty):  # Short waits, since Ctrl-C does not end one on Windows.
                if message := self._messages.get(timeout=min(left, 0.2)):
                    return pickle.loads(message)
                reason = "ngspice crashed"
                break
        self.close()
        raise SimulatorStopped(reason, progress)

    def close(self) -> None:
        """End the process. The next run starts another."""
        child, self._child = self._child, None
        if child:
            child.close()


SESSION = Simulator()
atexit.register(SESSION.close)


def ngspice_problem() -> str | None:
    """Why ngspice cannot be used, with the remedy, or None if it can."""
    return _problem(find_library())


@functools.cache
def _problem(library: str | None) -> str | None:
    try:
        SESSION.start()
    except SimulatorError as error:
        return str(error)
    return None
