"""The process that holds MAD-X: `python child.py JOB.json RESULT.json`.

MAD-X ends its process on an error and may never return, so it runs apart. This file imports
nothing of ours, and answers in JSON.
"""

import ctypes
import faulthandler
import json
import locale
import math
import mmap
import os
import re
import signal
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from cpymad import libmadx as madx

MAX_ELEMENTS = 1_000_000
_PR_SET_PDEATHSIG, _PAGE_READWRITE = 1, 4
_SYSTEM = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_char_p)
_hooks: list[Any] = []  # C holds their addresses, so they must not be collected


class RefusalError(Exception):
    """Its text is for the user."""


def main(job_file: str, result_file: str) -> None:
    job = json.loads(Path(job_file).read_text(encoding="utf-8"))
    end_with_parent(job["time_limit"])
    with suppress(locale.Error):  # Windows' name for it. MAD-X then opens files by UTF-8 names.
        locale.setlocale(locale.LC_CTYPE, ".UTF8")
    result: dict[str, Any] = {}

    def answer(**entries: Any) -> None:
        """After every stage, because the next can end the process."""
        result.update(entries)
        draft = Path(result_file).with_suffix(".part")
        draft.write_text(json.dumps(result), encoding="utf-8")
        draft.replace(result_file)

    try:
        lines = {name: parts_of(body) for name, _, body in job["lines"]}
        refuse_long_lines(lines)
        watch_shell(Path(job["journal"]), job["may_run"], job["written_commands"])
        run(job["files"], job["stopped"])
        templates = {name for name, arguments, _ in job["lines"] if arguments}
        sequence, notes = choose(job["sequence"], lines, templates)
        answer(**describe(sequence, job["has_range"]), notes=notes)
    except RefusalError as refusal:
        answer(refusal=str(refusal))
        return
    madx.input(f'print, text="{job["end_of_script"]}";')
    answer(placements=placements(sequence, Path(result_file).with_suffix(".seq")))
    answer(summary=summary(sequence, result["nodes"], job["has_range"]))


def end_with_parent(time_limit: float) -> None:
    """A parent that is killed cannot end us. Where the system will not either, a timer does."""
    faulthandler.dump_traceback_later(time_limit + 5, exit=True)  # it needs no turn of Python's
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def watch_shell(journal: Path, may_run: bool, written: list[str]) -> None:
    """Writes down every shell command before it starts, and skips it unless it `may_run`.

    The library starts processes through C's system() alone: for SYSTEM, and for the gnuplot of
    PLOT. Taking that call shows each command as it is after macros have built it. Where it cannot
    be taken, the commands `written` in the scripts are named, and the system refuses to fork.
    """
    system = _SYSTEM(("system", ctypes.CDLL("ucrtbase" if os.name == "nt" else madx.__file__)))

    def record(command: str) -> None:
        with journal.open("a", encoding="ascii") as file:
            file.write(json.dumps(command) + "\n")

    def watched(command: bytes) -> int:
        record(command.decode(errors="replace"))
        return int(system(command)) if may_run else 0

    if redirect(system, watched):
        return
    for command in written:
        record(command)
    if not may_run:
        with suppress(ImportError):
            import resource

            resource.setrlimit(resource.RLIMIT_NPROC, (0, 0))
        if system(b"exit 0") == 0:
            raise RefusalError(
                "shell commands are forbidden, and here MAD-X cannot be kept from them. "
                "Run as a user other than root, or read a TFS table of the ring."
            )


def redirect(function: Any, replacement: Callable[[bytes], int]) -> bool:
    """Overwrites a C function's address in the library's table of imports, if that can be found."""
    address, is_taken = bytes(ctypes.cast(function, ctypes.c_void_p)), False
    _hooks.append(hook := _SYSTEM(replacement))
    for start, size in import_tables():
        for slot in re.finditer(re.escape(address), ctypes.string_at(start, size)):
            if not make_writable(ctypes.c_void_p(start), ctypes.c_size_t(size)):
                return False
            pointer = ctypes.c_void_p.from_address(start + slot.start())
            pointer.value, is_taken = ctypes.cast(hook, ctypes.c_void_p).value, True
    return is_taken


def import_tables() -> Iterator[tuple[int, int]]:
    """The address and size of each part of the library that may hold one. macOS shows none."""
    if os.name == "nt":
        image, word = ctypes.CDLL(madx.__file__)._handle, ctypes.c_uint32.from_address
        # The 13th data directory of a PE32+ header is the import address table.
        entry = image + word(image + 0x3C).value + 24 + 112 + 12 * 8
        yield image + word(entry).value, word(entry + 4).value
    elif (maps := Path("/proc/self/maps")).exists():
        library = os.path.realpath(madx.__file__)
        for line in os.fsdecode(maps.read_bytes()).splitlines():
            span, access, *_ = line.split()
            if line.endswith(f" {library}") and access[:3] in ("r--", "rw-"):
                start, end = (int(bound, 16) for bound in span.split("-"))
                yield start, end - start


def make_writable(start: ctypes.c_void_p, size: ctypes.c_size_t) -> bool:
    if os.name == "nt":
        before = ctypes.byref(ctypes.c_uint32())
        return bool(ctypes.CDLL("kernel32").VirtualProtect(start, size, _PAGE_READWRITE, before))
    return not ctypes.CDLL(None).mprotect(start, size, mmap.PROT_READ | mmap.PROT_WRITE)


def run(files: list[str], stopped: str) -> None:
    madx.start()
    madx.input("option, -echo, -info;")
    for file in map(Path, files):
        os.chdir(file.parent)
        madx.input(f'{stopped} = 0; call, file="{file.name}";')
    madx.input("option, -echo, warn;")


def parts_of(line: str) -> Counter[str]:
    """How often the body of a line names each element or other line."""
    parts, repeats, count = Counter[str](), [1], 1
    for token in re.findall(r"\d+(?=\s*\*)|[a-z][\w.$']*|[(),]", line):
        if token == "(":
            repeats.append(repeats[-1] * count)
        elif token == ")":
            repeats = repeats[:-1] or [1]
        elif token[0].isalpha():
            parts[token] += repeats[-1] * count
        count = int(token) if token.isdigit() else 1
    return parts


def summed(
    contents: dict[str, Counter[str]], of_element: Callable[[str], float]
) -> Callable[[str], float]:
    """The sum of a quantity over all the elements that a line or a sequence holds."""
    unvisited = dict(contents)  # lest a line hold itself

    @cache
    def total(name: str) -> float:
        if name not in unvisited:
            return of_element(name)
        return sum(count * total(part) for part, count in unvisited.pop(name).items())

    return total


def refuse_long_lines(lines: dict[str, Counter[str]]) -> None:
    """Before MAD-X lays them out, at 2 kB an element."""
    size = summed(lines, lambda _: 1)
    for name in lines:
        if size(name) > MAX_ELEMENTS:
            raise RefusalError(
                f"{name} has {size(name):,} elements; the limit is {MAX_ELEMENTS:,}."
            )


def angle_of(element: str) -> float:
    with suppress(IndexError, ValueError):  # if it is none
        given = values(madx.get_global_element(madx.get_global_element_index(element)))
        return float(abs(given.get("angle") or [*given.get("knl", ()), 0.0][0]))
    return 0.0


def choose(
    wanted: str | None, lines: dict[str, Counter[str]], templates: set[str]
) -> tuple[str, list[str]]:
    """The sequence asked for, else the last one in USE, else the only outermost one that bends.

    `templates` are the lines that take arguments. A note says if other lines were passed over.
    """
    contents = {name: members(name) for name in madx.get_sequence_names()} | lines
    inner = {name for parts in contents.values() for name in parts}
    outermost, bending = sorted(contents.keys() - inner - templates), summed(contents, angle_of)

    def offer() -> str:
        names = [name for name in outermost if bending(name)] or outermost
        likeliest = sorted(names, key=lambda name: abs(bending(name) - 2 * math.pi))[:12]
        others = f", or one of {len(names) - 12} others" * (len(names) > 12)
        return ", ".join(sorted(likeliest)) + others or "none"

    notes = []
    if wanted is None:
        with suppress(RuntimeError):
            wanted = madx.get_active_sequence_name()
    if wanted is None:
        if not outermost:
            raise RefusalError(
                "no sequence or line is defined. If the ring has several files, name them all. "
                "If it is from another program, export it as MAD-X, TFS or Xsuite's JSON."
            )
        rings = [name for name in outermost if len(outermost) == 1 or bending(name)]
        if len(rings) != 1:
            raise RefusalError(f"say which sequence is the ring: {offer()}.")
        wanted = rings[0]
        if len(outermost) > 1:
            notes.append(f"The line {wanted} is taken as the ring, since no other has a bend.")
    # USE would wipe the errors and corrections that the script has set.
    if not (madx.sequence_exists(wanted) and madx.is_sequence_expanded(wanted)):
        madx.input("beam;")
        madx.input(f"use, sequence={wanted};")
    if not madx.sequence_exists(wanted) and wanted in lines:
        raise RefusalError(f"MAD-X did not read the line {wanted}. End every statement with a ;")
    if not madx.sequence_exists(wanted):
        raise RefusalError(f"there is no sequence {wanted}; there is {offer()}.")
    return wanted, notes


def members(sequence: str) -> Counter[str]:
    """Names inside a sequence, without its own start and end."""
    return Counter(re.split(r"[\[:]", name)[0] for name in madx.get_element_names(sequence)[1:-1])


def describe(sequence: str, has_range: bool) -> dict[str, Any]:
    """The distinct nodes, and under "order" their numbers along the ring."""
    count = madx.get_expanded_element_count(sequence)
    if count > MAX_ELEMENTS:
        raise RefusalError(f"{sequence} has {count:,} elements; the limit is {MAX_ELEMENTS:,}.")
    defaults = {
        kind: values(madx.get_global_element(madx.get_global_element_index(kind)))
        for kind in madx.get_base_type_names()
    }
    places = used_range(sequence) if has_range else range(count)
    numbers: dict[str, int] = {}
    nodes = (json.dumps(node(madx.get_expanded_element(sequence, i), defaults)) for i in places)
    order = [numbers.setdefault(text, len(numbers)) for text in nodes]
    return {
        "sequence": sequence,
        "beam": values(madx.get_sequence_beam(sequence)),
        "options": values(madx.get_options()),
        "nodes": [json.loads(text) for text in numbers],
        "order": order,
    }


def used_range(sequence: str) -> range:
    """The places within the RANGE of USE, which shows only in the rows of a table."""
    madx.input(f"survey, sequence={sequence};")
    rows = madx.get_table_row_names("survey", "all")
    first = madx.get_expanded_element_names(sequence).index(rows[0])
    return range(first, first + len(rows))


def values(command: dict[str, Any]) -> dict[str, Any]:
    return {name: parameter.value for name, parameter in command["data"].items()}


def node(element: dict[str, Any], defaults: dict[str, dict[str, Any]]) -> dict[str, Any]:
    default = defaults[element["base_type"]]
    given = {name: value for name, value in values(element).items() if value != default.get(name)}
    given.pop("at", None)  # so that an element that repeats is one node
    for corrected in ("chkick", "cvkick"):  # CORRECT sets these on the node, not the element
        if element[corrected]:
            given[corrected] = element[corrected]
    errors, alignment = element["field_errors"], element["align_errors"]
    return {
        "name": element["name"],
        "kind": element["base_type"],
        "length": element["length"],
        "attributes": given,
        "dkn": errors.dkn if errors else [],
        "dks": errors.dks if errors else [],
        "alignment": alignment._asdict() if alignment else {},
    }


def summary(sequence: str, nodes: list[dict[str, Any]], has_range: bool) -> dict[str, float]:
    """MAD-X's own optics, to check ours against. Like ours, they are with the RF off."""
    # A BV that is set after USE reaches TWISS only by another USE, which wipes errors and a range.
    changed = has_range or any(node["dkn"] or node["dks"] or node["alignment"] for node in nodes)
    if values(madx.get_sequence_beam(sequence))["bv"] < 0 and not changed:
        madx.input(f"use, sequence={sequence};")
    for cavity in {node["name"] for node in nodes if node["kind"] == "rfcavity"}:
        madx.input(f"{cavity}->volt = 0;")
    madx.input("select, flag=twiss, clear;")
    if not madx.input(f"twiss, sequence={sequence}, notable;"):  # whose table takes 2 kB a row
        return {}
    names = ("q1", "q2", "alfa", "xcomax", "ycomax")
    return {name: madx.eval(f"table(summ, {name})") for name in names}


def placements(sequence: str, file: Path) -> list[tuple[str, str, float]]:
    """Misalignments given where an element is placed, which only SAVE reveals."""
    os.chdir(file.parent)
    madx.input(f'save, sequence={sequence}, file="{file.name}", noexpr;')
    text = file.read_text("utf-8", "replace").replace("\n", "") if file.exists() else ""
    return [
        (re.split("[:,]", statement)[0].strip(), name, madx.eval(value))
        for statement in text.split(";")
        if re.search(r",\s*at\s*:?=", statement)
        for name, value in re.findall(r",\s*(d[xys]|dphi|dtheta|dpsi)\s*:?=([^,]+)", statement)
    ]


if __name__ == "__main__":
    main(*sys.argv[1:])
