"""The child process that holds ngspice.

It imports next to nothing of ours, so that it starts fast. A request is a netlist and a list of
(commands, vector names). It sends ("progress", text) as it goes, ("vectors", dict) after each
step, and ("done", what ngspice wrote) at the end.
"""

import contextlib
import re
from pathlib import Path
from typing import Any

from circuits.child import Pipes

_MOST_LINES = 200  # different ones, of one request


def _simulator(library: str, connection: Pipes, log: dict[str, None]) -> Any:
    from PySpice.Spice.NgSpice.Shared import NgSpiceShared

    class Simulator(NgSpiceShared):
        LIBRARY_PATH = library.replace("{", "{{").replace("}", "}}")
        NGSPICE_PATH = Path(library).parent.parent  # On Windows, PySpice wants share/ here.

        def send_char(self, message: str, ngspice_id: int) -> int:
            # PySpice takes any unexpected line for a failure, a banner included. Whether a run
            # worked is judged by its vectors instead.
            self._error_in_stderr = self._error_in_stdout = False
            if re.search("(?i)^stderr|error|warning", message) and len(log) < _MOST_LINES:
                log[message.partition(" ")[2].strip()] = None
            return 0

        def send_stat(self, message: str, ngspice_id: int) -> int:
            if message.startswith("tran"):
                connection.send(("progress", message))
            return 0

    return Simulator()


def _run(simulator: Any, connection: Pipes, netlist: str, steps: list[Any]) -> None:
    simulator.load_circuit(netlist)
    for commands, names in steps:
        for command in commands:
            simulator.exec_command(command)
        plot = simulator.plot(None, simulator.last_plot)
        found = {name.lower(): vector._data for name, vector in plot.items()}
        connection.send(("vectors", {name: found[name] for name in names if name in found}))
        simulator.destroy()
    simulator.remove_circuit()


def serve(connection: Pipes, library: str) -> None:
    log: dict[str, None] = {}
    try:
        simulator = _simulator(library, connection, log)
    except Exception as error:
        connection.send(("failed", str(error)))
        return
    connection.send(("ready", ""))
    with contextlib.suppress(ConnectionError):
        while True:
            request = connection.receive()
            log.clear()
            try:
                _run(simulator, connection, *request)
            except Exception as error:  # PySpice raises NameError for whatever ngspice refuses.
                log[str(error)] = None
            connection.send(("done", list(log)))
