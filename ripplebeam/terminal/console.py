"""What a command prints. The answer goes to stdout, and all else to stderr."""

import io
import os
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, TextIO

from ripplebeam.files.tables import to_json

# Within which no line is broken, here or in a report: "1.0 ± 0.2 %", "5 kHz" or "1e-4".
QUANTITY = re.compile(
    r"(?:[−\d.]+ ± )?[−+\d.,e-]*\d (?:%|(?:ppm|dB|[pnµmkMG]?(?:Hz|eV|[AFHVWmsΩ]))\b)"
    r"|[\d.]+e-\d+"
)


class Summarised(Protocol):
    """A result. As a string, it is the answer in words."""

    @property
    def summary(self) -> dict[str, Any]: ...


def pipe_utf8() -> None:
    """Let output that is piped be UTF-8. Windows would write a code page that has no β or Δ.

    It takes its null device for a terminal, so no character may be an error there either.
    """
    for stream in () if "PYTHONIOENCODING" in os.environ else (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def note(text: str) -> None:
    _write(text, sys.stderr)


def print_notes(texts: Iterable[str]) -> None:
    """Each as a note, ahead of the answer."""
    for text in texts:
        note(f"Note: {text}")


def answer(summary: Mapping[str, Any], lines: Iterable[str], as_json: bool) -> None:
    """Print `lines` for a person, or `summary` for a program with the lines on stderr.

    An answer that does not say what it has `inherited` rests on no study.
    """
    for line in lines:
        _write(line, sys.stderr if as_json else sys.stdout)
    if as_json:
        _write(to_json({**summary, "inherited": summary.get("inherited", [])}), sys.stdout)


def conclude(result: Summarised, out: Path, as_json: bool) -> None:
    """The last words of a command that has tracked beams."""
    lines = ["", *wrapped(str(result)), "", f"Report: {out / 'report.html'}"]
    if result.summary.get("specification"):
        lines.append(f"Specification: {out / 'specification.html'}")
    answer(result.summary | {"folder": out}, lines, as_json)


def aligned(table: Sequence[Sequence[object]]) -> list[str]:
    """Rows as lines, in columns."""
    cells = [[str(cell) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def filled_columns(table: Sequence[Sequence[str]]) -> list[list[str]]:
    """A table with its header, without the columns that no row fills."""
    is_filled = [any(column[1:]) for column in zip(*table, strict=True)]
    return [[cell for cell, kept in zip(row, is_filled, strict=True) if kept] for row in table]


def indented(table: Sequence[Sequence[object]]) -> str:
    """A table as one paragraph, which `wrapped` leaves whole."""
    return "\n".join(f"  {line}" for line in aligned(table))


def wrapped(text: str) -> list[str]:
    """Paragraphs as lines that fit the terminal. An indented line, as of a table, stays whole."""
    width = min(shutil.get_terminal_size((100, 24)).columns, 100)
    glued = QUANTITY.sub(lambda found: found[0].replace(" ", "\0"), text)
    glued = re.sub(r" (?=[%±])|(?<=±) ", "\0", glued)
    return [
        part.replace("\0", " ")
        for line in glued.split("\n")
        for part in ([line] if line[:1] in " " else textwrap.wrap(line, width))
    ]


def _write(text: str, stream: TextIO) -> None:
    # Names from a user's file must not steer the terminal, nor ΔI/I break an ASCII one.
    safe = "".join(c if c.isprintable() or c.isspace() else repr(c)[1:-1] for c in text)
    encoding = stream.encoding or "utf-8"
    print(safe.encode(encoding, "replace").decode(encoding), file=stream, flush=True)
