"""Weights from lists of links: GAL, GWT, ArcGIS's SWM, and the Census's adjacency files."""

import re
import struct
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxspat.errors import InputError
from jaxspat.intake.labels import first_number
from jaxspat.intake.record import Record
from jaxspat.intake.text import Cells
from jaxspat.numerics.arrays import Floats
from jaxspat.phrases import listing
from jaxspat.weights.core import Weights, from_links
from jaxspat.weights.sources import Labels

_DAMAGED = "Its counts do not fit its entries, so it is cut short or damaged. Export it again."
_WHOLE = r"0|-?[1-9]\d{0,17}"
_WHOLE_FLOAT = r"\d+\.0+|\d\.\d+e\+\d\d"  # as MATLAB and NumPy write a number


def as_labels(texts: Sequence[str]) -> Labels:
    """Whole numbers, if that is what all the texts are."""
    if all(re.fullmatch(_WHOLE, text) for text in texts):
        return [int(text) for text in texts]
    floats = all(re.fullmatch(f"{_WHOLE}|{_WHOLE_FLOAT}", text, re.IGNORECASE) for text in texts)
    if floats and all(float(text).is_integer() for text in texts):
        return [int(float(text)) for text in texts]
    return list(texts)


def from_edges(
    focal: Sequence[str],
    neighbour: Sequence[str],
    values: Floats | None,
    record: Record,
    units: Sequence[str] = (),
) -> Weights:
    """The weights with these links. `units` gives their order, and may name islands."""
    texts = list(dict.fromkeys([*units, *focal, *neighbour]))
    label = dict(zip(texts, as_labels(texts)))
    ids: list = list(dict.fromkeys(label.values()))
    if not units and ids and first_number(sorted(ids)) is not None:
        ids.sort()
    pairs = Counter((label[a], label[b]) for a, b in zip(focal, neighbour))
    if twice := [f"{a} -> {b}" for (a, b), count in pairs.items() if count > 1]:
        raise InputError(
            f"Links are listed twice: {listing(twice, 4)}. Keep one row for each, and one period's"
            " links in each file."
        )
    if len(pairs) > 2 and not any((b, a) in pairs for a, b in pairs if a != b):
        record.warn(
            "No link in the weights file has its reverse, so all are read as one-way. If they are "
            "mutual, list each in both directions."
        )
    place = {unit: i for i, unit in enumerate(ids)}
    rows = [place[a] for a, _ in pairs]
    cols = [place[b] for _, b in pairs]
    return Weights(from_links(rows, cols, len(ids), values), ids)


def _declared_count(header: str) -> int:
    """The number of units in a header of GeoDa's: "49", or "0 49 columbus POLYID"."""
    words = header.split()
    count = words[1:2] or words
    if not (count and count[0].isdecimal()):
        raise InputError("Its first line does not give the number of units. Export it again.")
    return int(count[0])


def read_gal(text: str, record: Record) -> Weights:
    """GAL lists each unit, the count of its neighbours, and those."""
    header, _, body = text.lstrip().partition("\n")
    tokens = body.split()
    units: list[str] = []
    focal: list[str] = []
    neighbour: list[str] = []
    at = 0
    while at < len(tokens):
        count = "".join(tokens[at + 1 : at + 2])
        if not count.isdecimal() or at + 2 + int(count) > len(tokens):
            raise InputError(_DAMAGED)
        units.append(tokens[at])
        focal += [tokens[at]] * int(count)
        neighbour += tokens[at + 2 : at + 2 + int(count)]
        at += 2 + int(count)
    if not _declared_count(header) == len(units) == len({*units, *neighbour}):
        raise InputError(_DAMAGED)
    return from_edges(focal, neighbour, None, record, units)


def read_gwt(text: str, record: Record, *, kernel: bool, complete: bool) -> Weights:
    """GWT lists links with a value. A `kernel` (KWT) also links each unit to itself.

    `complete` says that no island will be added, so that the links must show every unit.
    """
    header, _, body = text.lstrip().partition("\n")
    try:
        links = np.reshape(body.split(), (-1, 3))
        values = links[:, 2].astype(float)
    except ValueError:
        raise InputError(_DAMAGED) from None
    own = links[:, 0] == links[:, 1]
    if kernel and own.any():
        values[own] = 0
        record.warn(f"{record.source} holds kernel weights. Their diagonal was set to zero.")
    weights = from_edges(links[:, 0].tolist(), links[:, 1].tolist(), values, record)
    count = _declared_count(header)
    if weights.n > count or (complete and weights.n < count):
        raise InputError(
            f"The header counts {count:,} units and the links {weights.n:,}. Name all units with"
            " ids=, or set islands = true in a config."
        )
    return weights


def read_swm(file: Path, record: Record) -> Weights:
    """ArcGIS's binary list: for each unit its id, a count, the neighbours, weights, and a sum."""
    header, _, body = file.read_bytes().partition(b"\n")
    one_weight = b"FIXEDWEIGHTS@True" in header
    units: list[str] = []
    focal: list[str] = []
    neighbour: list[str] = []
    values: list[float] = []
    try:
        at = 8
        for _ in range(struct.unpack_from("<i", body)[0]):
            unit, count = struct.unpack_from("<2i", body, at)
            form = f"<{count}i{(1 if one_weight else count) + 1}d" if count else ""
            row = struct.unpack_from(form, body, at + 8)
            units.append(str(unit))
            focal += [str(unit)] * count
            neighbour += map(str, row[:count])
            values += row[count:-1] * (count if one_weight else 1)
            at += 8 + struct.calcsize(form)
    except struct.error:
        raise InputError(_DAMAGED) from None
    return from_edges(focal, neighbour, np.array(values), record, units)


def read_adjacency(cells: Cells, record: Record) -> Weights | None:
    """The US Census's county adjacency: name, code, name, code. None for any other table.

    Each county is listed as its own neighbour, and older files name it on its first line alone.
    """
    headed = [cell.lower() for cell in cells.rows[0][1:4:2]] == ["county geoid", "neighbor geoid"]
    rows = cells.rows[1:] if headed else cells.rows
    coded = all(
        len(row) > 3 and re.fullmatch(r"(\d{5})?,\d{5}", f"{row[1]},{row[3]}") for row in rows
    )
    if not (rows and coded and rows[0][1] and (headed or ", " in rows[0][2])):
        return None
    units = []
    links = []
    for row in rows:
        if row[1]:
            units.append(row[1])
        if row[3] != units[-1]:
            links.append((units[-1], row[3]))
    links = list(dict.fromkeys(links))
    return from_edges([a for a, _ in links], [b for _, b in links], None, record, units)
