"""The memory and the processor time of a whole command."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path


def measured(
    arguments: list[str], folder: Path | None = None, **variables: str
) -> tuple[int, float]:
    """The peak memory in bytes, and the processor time in s, of `ripplebeam` with these."""
    with tempfile.TemporaryFile("w+") as log:
        command = [sys.executable, "-m", "ripplebeam", *arguments]
        child = subprocess.Popen(
            command, stdout=log, stderr=log, cwd=folder, env=os.environ | variables
        )
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            log.seek(0)
            sys.exit(log.read())
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return peak, usage.ru_utime + usage.ru_stime
