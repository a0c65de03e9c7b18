"""The one place that turns a user's file into text, whatever saved it."""

import codecs
import io
import re
import stat
from pathlib import Path
from typing import TextIO

from circuits.errors import CircuitError

MAX_BYTES = 500_000_000

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTAINERS = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"\x89PNG": "a picture",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF document",
    b"MATLAB 5": "a MATLAB file",
}
_CODE_PAGES = ("cp1252", "cp932", "gbk", "cp949", "cp1251", "cp1250", "cp437", "mac_roman")
_UNIT_SYMBOL = re.compile(r"(?<![^\W\d])(?:[µμ][sVAHFSm]|[kmM]?[\u03a9\u2126]|°C?)(?!\w)")
_WESTERN_WORD = re.compile(r"(?<=[A-Za-z])[à-ÿß]|[À-ÿ](?=[a-z])|(?<!\S)[–—±×à](?![^\s\d])|[“”’]")
_BINARY = re.compile(r"[\x01-\x08\x0e-\x19]")
_BLOCK = 1 << 22


class FileError(CircuitError):
    """A user's file cannot be read. The message names the file, the cause and the remedy."""


class MissingLibraryError(FileError):
    """A file's format needs a package of the extra `instruments`, which is not installed."""

    extra = "instruments"

    def __init__(self, file: str, package: str) -> None:
        super().__init__(file, package)
        self.cause = f"Reading {file} needs {package}."

    def __str__(self) -> str:
        return f"{self.cause} Install that, or the extra ripplebeam[{self.extra}]."


def first_bytes(path: Path) -> bytes:
    """Enough of a file to tell its format by. A pipe gives none, since it can be read only once."""
    try:
        if not path.is_file() or path.stat().st_size > MAX_BYTES:
            return b""  # reading it as text names the fault
        with path.open("rb") as file:
            return file.read(8192)
    except OSError:
        return b""


def read_text(path: str | Path, *, max_bytes: int = MAX_BYTES) -> str:
    """The file's text, with "\\n" for every line ending and no byte-order mark."""
    with open_text(path, max_bytes=max_bytes) as stream:
        return stream.read().lstrip("\ufeff").rstrip("\x00\x1a")


def open_text(path: str | Path, *, max_bytes: int = MAX_BYTES) -> TextIO:
    """As `read_text`, but a stream, so that a large file is never held twice."""
    data = _read_bytes(Path(path), max_bytes)
    for magic, kind in _CONTAINERS.items():
        if data.startswith(magic):
            raise FileError(f"{path} is {kind}, not text. Save or export it as text (CSV).")
    encoding = _encoding(data)
    head = data[:4096].decode(encoding, errors="replace").rstrip("\x00")
    # An instrument may leave the NUL that ends a string in its header.
    if _BINARY.search(head) or head.count("\x00") > len(head) / 100:
        raise FileError(f"{path} is a binary file, not text. Save or export it as text (CSV).")
    # A stray byte becomes U+FFFD, which no number or unit contains: it cannot be misread.
    return io.TextIOWrapper(io.BytesIO(data), encoding=encoding, errors="replace")


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    too_large = f"{path} is larger than the limit of {max_bytes / 1e6:g} MB for this kind of file."
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise FileError(f"{path} is a folder. Name a file inside it.")
        if status.st_size > max_bytes:
            raise FileError(too_large)
        with path.open("rb") as file:
            # A pipe has no size to check beforehand.
            data = file.read() if stat.S_ISREG(status.st_mode) else file.read(max_bytes + 1)
    except FileNotFoundError:
        raise FileError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise FileError(f"{path} cannot be read: {error.strerror}.") from None
    if len(data) > max_bytes:
        raise FileError(too_large)
    return data


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096].rstrip(b"\x00")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8" if _is_utf8(data) else _code_page(data)


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _BLOCK):
            decoder.decode(data[start : start + _BLOCK])
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _code_page(data: bytes) -> str:
    """The legacy encoding under which the file's few non-ASCII bytes make sense.

    A statistical detector has little to go on in a table of digits, and what must come out right
    is µ, Ω and °. So those decide first, then Western words, then charset-normalizer.
    """
    sample = b"\n".join(line for line in data[: 1 << 20].splitlines() if not line.isascii())
    texts = {page: sample.decode(page, errors="replace") for page in _CODE_PAGES}
    by_units = max(texts, key=lambda page: len(_UNIT_SYMBOL.findall(texts[page])))
    if _UNIT_SYMBOL.search(texts[by_units]):
        return by_units
    foreign = sum(byte > 127 for byte in sample)
    # Other scripts fill whole words with such bytes, where Western text has one here and there.
    lone = len(re.findall(rb"(?<![\x80-\xff])[\xa0-\xff](?![\x80-\xff])", sample))
    if 2 * len(_WESTERN_WORD.findall(texts["cp1252"])) >= foreign or lone == foreign:
        return "cp1252"

    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else "cp1252"
