"""The time to an answer, as a ratio to another checkout: python -m benchmarks.answer FOLDER

FOLDER is a checkout of the version to compare with, as `git worktree add` makes it. Each command
starts with no compiled kernels, as after an installation. Processor time counts all its processes.
"""

import argparse
import tempfile
import time
from pathlib import Path

from benchmarks.memory import measured

ROOT = Path(__file__).resolve().parents[1]
COMMANDS = {"run": "quick", "budget": "booster", "spill": "medical"}


def first_run(checkout: Path, command: str, out: Path) -> tuple[float, float]:
    """Processor time and elapsed time, in s."""
    with tempfile.TemporaryDirectory() as kernels:
        variables = {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": kernels}
        measured(["--help"], checkout, **variables)  # Python's own compilation is the installer's
        start = time.perf_counter()
        _, seconds = measured([command, COMMANDS[command], f"--out={out}"], checkout, **variables)
        return seconds, time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=COMMANDS, nargs="+", default=list(COMMANDS))
    parser.add_argument("--keep", type=Path, help="a folder for the results, to compare them")
    arguments = parser.parse_args()
    print("| Command | Elapsed | Processor time | The other's | Ratio |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        results = (arguments.keep or Path(scratch)).resolve()
        for command in arguments.only:
            ours, elapsed = first_run(ROOT, command, results / command)
            other, _ = first_run(arguments.folder.resolve(), command, results / f"{command}-other")
            print(
                f"| `{command} {COMMANDS[command]}` | {elapsed:.0f} s | {ours:.0f} s "
                f"| {other:.0f} s | {ours / other:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
