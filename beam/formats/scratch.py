"""Copies of the files that a MAD-X script reads, so that it writes nothing beside the originals."""

import os
import re
from pathlib import Path
from urllib.parse import quote, unquote

from beam.formats.mad8 import Mad8, is_mad8
from beam.formats.text import is_table, read_source, without_comments

_PATH = r"""\s*(?:"([^"\n]+)"|'([^'\n]+)'|([^\s,;"'=]+))"""
_NAMED_FILE = re.compile(
    rf"(\b(?:\w*file|dir|to|echo|[cm]list)\s*=|\bcall\s*,(?=\s*[\"'])){_PATH}", re.IGNORECASE
)
_READS = re.compile(r"\b(call|readtable|readmytable|chdir)\b[^;]*", re.IGNORECASE)
_STATEMENT = re.compile(
    r""""[^"\n]*"|'[^'\n]*'|(?<![^;{}])\s*(?:(?P<stop>stop|exit|quit)\s*|(?P<call>call\s*,[^;]*));""",
    re.IGNORECASE,
)
_SEPARATOR = r"[\\/]"  # MAD-X prints either
STOPPED = "ripplebeam.stopped"  # the MAD-X variable that stands in for STOP


class Scratch:
    """A mirror of the file system under `root`, which holds only what the scripts name.

    Relative paths, `..` included, then work as they do at home.
    """

    def __init__(self, root: Path) -> None:
        self.root = root
        self.scripts: dict[Path, str] = {}  # original path: text without comments
        self.mad8 = Mad8(lambda name: self.fetch(name, as_script=True))
        self._folders: list[Path] = []  # where a script may be working

    def mirror(self, path: Path) -> Path:
        """Where a file's copy lies. Each drive of Windows has a folder of its own."""
        path = _normal(path)
        return self.root.joinpath(quote(path.drive, safe=""), *path.parts[1:])

    def unmirrored(self, text: str) -> str:
        """The text with each path into the mirror put back to that of the original."""
        root = _SEPARATOR.join(map(re.escape, self.root.as_posix().split("/")))
        drive = rf"{_SEPARATOR}(\w%3A|%5C%5C[^\\/]+)" if self.root.drive else "()"
        return re.sub(root + drive, lambda match: unquote(match[1]), text)

    def add(self, path: Path) -> Path:
        """Copies a script that runs in its own folder, and what it reads. Returns the copy."""
        path = _normal(path)
        self._folders.insert(0, path.parent)
        self._copy(path)
        return self.mirror(path)

    def add_commands(self, commands: str, beside: Path) -> Path:
        """Writes statements as a script that runs in the folder of another."""
        file = self.mirror(beside).with_name(".ripplebeam-commands.madx")
        file.write_text(self._adapted(f"{commands}\n;"), encoding="utf-8", errors="replace")
        return file

    def fetch(self, name: str, as_script: bool = False) -> bool:
        """Copies the file that a script calls `name`. Whether there was one not yet copied."""
        known = len(self.scripts)
        for folder in list(self._folders):
            path = _normal(folder / self.unmirrored(name))
            if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on an impossible name)
                self._copy(path, as_script)
        return len(self.scripts) > known

    def _adapted(self, script: str) -> str:
        """Copies what the script reads, and points its absolute paths into the mirror."""
        code = without_comments(script)
        for statement in _READS.finditer(code):
            for match in _NAMED_FILE.finditer(statement[0]):
                if statement[1].lower() == "chdir":
                    self._folders.append(_normal(self._folders[0] / _name(match)))
                else:
                    self.fetch(_name(match), as_script=statement[1].lower() == "call")
        for match in _NAMED_FILE.finditer(code):
            self._make_folder(Path(_name(match)), itself=match[1].lower().startswith("dir"))
        return _STATEMENT.sub(_without_stop, _NAMED_FILE.sub(self._redirected, code)) + "\n"

    def _copy(self, path: Path, as_script: bool = True) -> None:
        if path in self.scripts:
            return
        text, self.scripts[path] = read_source(path), ""  # lest it call itself
        if as_script and not is_table(text) and is_mad8(text):
            text = self.mad8.translate(text, path)
        self.scripts[path] = without_comments(text)
        copy = self.mirror(path)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.unlink(missing_ok=True)
        if is_table(text):  # an empty row makes READMYTABLE crash
            text = "".join(f"{line}\n" for line in text.split("\n") if line.strip())
        else:
            text = self._adapted(text)
        copy.write_text(text, encoding="utf-8")

    def _make_folder(self, path: Path, itself: bool) -> None:
        """MAD-X stops if it is to write into a folder that the mirror lacks."""
        for folder in self._folders:
            target = _normal(folder / (path if itself else path.parent))
            if os.path.isdir(target):  # noqa: PTH112 (as above)
                self.mirror(target).mkdir(parents=True, exist_ok=True)

    def _redirected(self, match: re.Match[str]) -> str:
        name = _name(match)
        if not Path(name).anchor or name.startswith(("/dev/", "//", "/*")):
            return match[0]
        return f'{match[1]}"{self.mirror(self._folders[0] / name).as_posix()}"'


def _without_stop(match: re.Match[str]) -> str:
    """After STOP the library's memory is unsound, so each script returns to its caller instead."""
    if match["stop"]:
        return f"\n{STOPPED} = 1; return;\n"
    if match["call"]:
        return f"{match[0]}\nif ({STOPPED} == 1) {{return;}}\n"
    return match[0]


def _name(match: re.Match[str]) -> str:
    """MAD-X puts whatever is not quoted into lower case."""
    return match[2] or match[3] or match[4].lower()


def _normal(path: Path) -> Path:
    return Path(os.path.normpath(path.absolute()))
