"""From a file's bytes to rows of text cells."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from jaxspat.errors import InputError
from jaxspat.intake.record import Record
from jaxspat.numerics.memory import check_memory
from jaxspat.phrases import nearest

FilePath = str | PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")


class Cells(NamedTuple):
    """The non-empty rows of a table, and the line of the file on which each ends."""

    rows: list[list[str]]
    lines: list[int]
    separator: str  # empty for a spreadsheet

    def part(self, start: int, stop: int | None = None) -> "Cells":
        """The rows from `start` up to `stop`."""
        return Cells(self.rows[start:stop], self.lines[start:stop], self.separator)


def existing(path: FilePath, growth: float = 30) -> Path:
    """The path of a file that exists and, at `growth` times its size, fits in memory."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    if file.is_dir():
        raise InputError(f"{file} is a folder. Name a file.")
    if not file.exists():
        others = [p.name for p in file.parent.iterdir()] if file.parent.is_dir() else []
        close = nearest(file.name, others)
        hint = f"Did you mean {close}?" if close else "Check the path."
        raise InputError(f"There is no file {file}. {hint}")
    check_memory(
        file.stat().st_size * growth / 8,
        f"Reading {file.name}",
        "Save the columns that you need as Parquet.",
    )
    return file


def read_text(file: Path, encoding: str | None = None, record: Record | None = None) -> str:
    """Decode a file by its byte-order mark, else as UTF-8, else as Windows-1252 with a warning."""
    try:
        raw = file.read_bytes()
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}.") from error
    codec = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding)
    if codec is None and raw[:200].count(0) > len(raw[:200]) / 4:
        codec = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(codec or "utf-8")
    except LookupError as error:
        raise InputError(f"Unknown encoding {codec!r}. Try 'utf-8' or 'cp1252'.") from error
    except UnicodeDecodeError as error:
        text = raw.decode("cp1252", "replace")
        high = len(re.findall(rb"[\x80-\xff]", raw))
        mostly_utf8 = raw.decode("utf-8", "replace").count("\ufffd") < high / 4
        if codec or mostly_utf8 or "\ufffd" in text or "\0" in text:
            line = raw[: error.start].count(b"\n") + 1
            raise InputError(
                f"{file.name}, line {line}: this is not {codec or 'UTF-8'} text. Save the file as "
                "UTF-8, or name its code page with encoding=."
            ) from error
        word = re.findall(r"\w*[^\x00-\x7f]\w*", text)[0]
        (record or Record()).warn(
            f"{file.name} is not UTF-8, and was read as Windows-1252, which gives {word!r}. If that"
            " looks wrong, name the code page, such as encoding='cp1250'."
        )
    if "\0" in text:
        raise InputError(f"{file.name} is not a text file. Save it as CSV, xlsx, Parquet or Stata.")
    text = (
        _INVISIBLE.sub("", text).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )
    return unicodedata.normalize("NFC", text)


def _separator(text: str) -> str:
    """The separator that splits the most lines into one number of fields."""
    scores = {}
    for candidate in "\t;|,":  # the comma comes last, since it may be a decimal mark
        try:
            reader = csv.reader(io.StringIO(text), delimiter=candidate, skipinitialspace=True)
            widths = Counter(len(row) for row in islice(reader, 200) if len(row) > 1)
        except csv.Error:
            continue
        scores[candidate] = max(widths.values(), default=0)
    best = max(scores, key=lambda candidate: scores[candidate], default=",")
    sample = [line for line in text.split("\n", 200)[:200] if line.strip()]
    counted = any(map(str.isdigit, "".join(sample[1:2])))  # then a count or a name may come first
    spaced = all(len(line.split()) > 1 for line in sample[int(counted) :])
    return " " if scores.get(best, 0) < len(sample) / 2 and spaced else best


def read_cells(file: Path, record: Record, encoding: str | None, separator: str | None) -> Cells:
    """Split a delimited text file into cells without stray spaces."""
    text = read_text(file, encoding, record)
    skipped = 0
    if hint := re.match(r'"?sep=(.)"?\n', text):  # Excel's own marker
        text = text[hint.end() :]
        separator = separator or hint[1]
        skipped = 1
    separator = separator or _separator(text)
    if len(separator) != 1:
        raise InputError(f"separator must be one character, not {separator!r}.")
    source = (line.strip(" \n") + "\n" for line in io.StringIO(text))
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    rows = []
    lines = []
    try:
        for row in reader:
            cells = [cell.replace("\xa0", " ").strip() for cell in row]
            if any(cells):
                rows.append(cells)
                lines.append(reader.line_num + skipped)
    except csv.Error as error:
        raise InputError(
            f"{file.name}, line {reader.line_num}: {error}. Look for a quote that is not closed."
        ) from error
    return Cells(rows, lines, separator)
