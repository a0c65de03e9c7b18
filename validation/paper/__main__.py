"""Track the runs of the paper's study that have no record, then draw README.md again.

Stop it at any time: the same command goes on from the last checkpoints.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from ripplebeam.errors import StudyError, explain
from ripplebeam.jobs import machine
from ripplebeam.study.merging import parse_value
from ripplebeam.terminal.interrupts import Interrupted, interruptible
from validation.paper.page import write_page
from validation.paper.plan import GROUPS, TASKS
from validation.paper.results import Results
from validation.paper.tracking import track_runs

ROOT = Path(__file__).parents[2]
PAGE = Path(__file__).parent / "README.md"
RECORDS = Path(__file__).parent / "records"


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        with interruptible():
            _study(options)
    except Interrupted as stop:
        print("Stopped. Repeat the command to go on.", file=sys.stderr)
        return stop.status
    except Exception as error:
        if (message := explain(error)) is None:
            raise
        print(message, file=sys.stderr)
        return 2
    return 0


def _study(options: argparse.Namespace) -> None:
    if unknown := [group for group in options.groups if group not in GROUPS]:
        raise StudyError(f"There is no group {unknown[0]}. The groups are {', '.join(GROUPS)}.")
    if options.processes < 1:
        raise StudyError(f"--processes is {options.processes}. Give 1 or more.")
    if options.set and not options.out:
        raise StudyError("--set changes the study, so its records need a folder. Add --out DIR.")
    changes = {key: parse_value(value) for key, _, value in (s.partition("=") for s in options.set)}
    out, groups = options.out, options.groups or list(GROUPS)
    records, page = (out / "records", out / PAGE.name) if out else (RECORDS, PAGE)
    done = Results.read(records).records
    missing = {group: [t for t in GROUPS[group] if t.name not in done] for group in groups}
    if options.list:
        for group, tasks in missing.items():
            print(f"{group:10}{len(tasks):3} of {len(GROUPS[group])} runs have no record")
        return

    tasks = [] if options.draw else [task for group in missing.values() for task in group]
    checkpoints = out / "unfinished" if out else ROOT / "results" / "paper"
    print(f"{len(done)} runs have a record. Tracking {len(tasks)} more.", flush=True)
    tracked = track_runs(tasks, records, checkpoints, changes, options.processes)
    for count, name in enumerate(tracked, 1):
        print(f"{count} of {len(tasks)}: {name}", flush=True)
    results = Results.read(records)
    if left := len(TASKS) - len(results.records):
        print(f"The page is drawn once every run has a record. {left} have none: see --list.")
        return
    write_page(PAGE, page, results, changes)
    print(f"Wrote {page}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m validation.paper", description=__doc__)
    add = parser.add_argument
    add("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(GROUPS)}; by default all")
    add("--list", action="store_true", help="only say what is left to track")
    add("--draw", action="store_true", help="only draw")
    add("--processes", type=int, default=machine.cores(), metavar="N", help="by default one a core")
    add("--out", type=Path, metavar="DIR", help="keep records and page here, not in the checkout")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="change every run's study")
    return parser


if __name__ == "__main__":
    sys.exit(main())
