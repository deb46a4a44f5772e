"""Read the mesh of an Abaqus or CalculiX input file, with its sets and surfaces.

meshio's reader knows few of the element names, and can give a set to the wrong elements.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from harness.errors import InputError
from harness.modelling.formats.blocks import (
    KINDS,
    Block,
    Contents,
    damaged,
    from_vtk,
    positions,
    shared_out,
    text_of,
    unsupported,
)

# The start of an element's name gives its shape, and the rest says which physics it is for.
_PLANE = r"(?:CPS|CPEG?|CG?AX|[AD]CAX|[AD]C2D|M3D|SFM3D|R3D|D?S)"
_NAMES = {
    r"(?:T[23]D|DC1D|R2D)2|B[23][13]": "line",
    r"(?:T[23]D|DC1D)3|B[23]2": "line3",
    rf"{_PLANE}3|STRI3": "triangle",
    rf"{_PLANE}6|STRI65": "triangle6",
    rf"{_PLANE}4": "quad",
    rf"{_PLANE}8": "quad8",
    rf"{_PLANE}9": "quad9",
    r"[AD]?C3D4": "tetra",
    r"[AD]?C3D10": "tetra10",
    r"[AD]?C3D8": "hexahedron",
    r"[AD]?C3D20": "hexahedron20",
    r"C3D27": "hexahedron27",
}
# The positions of Abaqus's nodes, in VTK's order.
_ORDERS = {"line3": [0, 2, 1], "hexahedron27": [*range(20), 26, 24, 23, 25, 21, 22, 20]}
# The kind and the vertices of the faces S1, S2, ..., all in DOLFINx's order.
_FACES = {
    "triangle": ("line", [[0, 1], [1, 2], [2, 0]]),
    "quadrilateral": ("line", [[0, 1], [1, 3], [3, 2], [2, 0]]),
    "tetrahedron": ("triangle", [[0, 1, 2], [0, 1, 3], [1, 2, 3], [0, 2, 3]]),
    "hexahedron": (
        "quad",
        [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 4, 5], [1, 3, 5, 7], [2, 3, 6, 7], [0, 2, 4, 6]],
    ),
}


@dataclass(frozen=True)
class _Card:
    """A keyword line, and the lines of data under it."""

    keyword: str
    options: dict[str, str]
    rows: list[list[str]] = field(default_factory=list)


def _words(line: str) -> list[str]:
    return [word.strip().strip('"') for word in line.strip().rstrip(",").split(",")]


def _lines(path: Path, included: list[Path], above: tuple[Path, ...] = ()) -> Iterator[str]:
    """The lines of a file and of those that it includes, which are added to `included`."""
    for line in map(str.strip, text_of(path).splitlines()):
        if found := re.match(r'\*include\s*,\s*input\s*=\s*"?([^",]+)', line, re.IGNORECASE):
            other = path.parent / found[1].strip()
            if not other.is_file():
                raise InputError(f"the file {found[1]} that it includes is missing")
            if other.resolve() in above:
                raise InputError(f"the file {found[1]} includes itself")
            included.append(other)
            yield from _lines(other, included, (*above, other.resolve()))
        elif line.strip(", ") and not line.startswith("**"):
            yield line


def companions(path: Path) -> list[Path]:
    """The files that an input file includes."""
    included: list[Path] = []
    list(_lines(path, included))
    return included


def _cards(path: Path) -> list[_Card]:
    cards = [_Card("", {})]
    for line in _lines(path, []):
        if line.startswith("*"):
            keyword, *words = _words(line[1:])
            pairs = (word.partition("=") for word in words)
            options = {key.strip().upper(): value.strip(' "') for key, _, value in pairs}
            cards.append(_Card(keyword.upper(), options))
        else:
            cards[-1].rows.append(_words(line))
    instances = [card for card in cards if card.keyword == "INSTANCE"]
    parts = sum(card.keyword == "PART" for card in cards)
    if parts > 1 or len(instances) > 1 or any(card.rows for card in instances):
        raise InputError(
            "it is an assembly of several parts, or of a part that is moved. Write the input "
            "file without parts and assemblies"
        )
    for card in cards:
        if card.keyword in ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"):
            raise InputError(f"it uses *{card.keyword}; list every node and element instead")
    return cards


def _elements(card: _Card) -> Block:
    name = card.options.get("TYPE", "untyped").upper()
    kind = next((k for start, k in _NAMES.items() if re.match(rf"(?:{start})(?!\d)", name)), None)
    if kind is None:
        raise unsupported(name)
    numbers, width = [int(word) for row in card.rows for word in row], 1 + KINDS[kind].nodes
    if len(numbers) % width:
        raise damaged(f"one of its {name} elements does not have {width - 1} nodes")
    table = np.array(numbers, np.int64).reshape(-1, width)
    return from_vtk(kind, table[:, 1:][:, _ORDERS.get(kind, slice(None))], table[:, 0])


def _members(word: str, sets: dict[str, list[int]]) -> list[int]:
    """A number, or the name of a set. Either may follow the name of an instance and a dot."""
    for name in (word, word.partition(".")[2]):
        if name.isdigit():
            return [int(name)]
        for known, members in sets.items():
            if known.upper() == name.upper():
                return list(members)
    raise InputError(f"it refers to the set {word}, which it does not define")


def _set(card: _Card, sets: dict[str, list[int]]) -> list[int]:
    if "GENERATE" in card.options:
        ranges = ([*map(int, row), 1] for row in card.rows)
        return [n for first, last, step, *_ in ranges for n in range(first, last + 1, step)]
    return [n for row in card.rows for word in row if word for n in _members(word, sets)]


def _surface(card: _Card, blocks: list[Block], sets: dict[str, list[int]]) -> Iterator[Block]:
    """Each row is an element or a set, and the face of it that is in the surface."""
    sides: dict[int, list[int]] = defaultdict(list)
    for row in card.rows:
        if len(row) > 1 and re.fullmatch(r"[SE][1-6]", row[1].upper()):
            sides[int(row[1][1]) - 1] += _members(row[0], sets)
    for block in (each for each in blocks if each.dim > 1):
        kind, faces = _FACES[KINDS[block.kind].cell]
        for side, members in sides.items():
            if len(cells := block.nodes[np.isin(np.asarray(block.numbers), members)]):
                everything = {card.options["NAME"]: np.arange(len(cells))}
                yield Block(kind, cells[:, faces[side]], everything)


def read(path: Path) -> Contents:
    """Read an .inp file. Element sets, node sets and surfaces become groups."""
    cards, blocks = _cards(path), []
    nodes: dict[int, list[float]] = {}
    sets: dict[str, dict[str, list[int]]] = {"NSET": {}, "ELSET": {}}
    for card in cards:
        if card.keyword == "NODE":
            kind, members = "NSET", [int(row[0]) for row in card.rows]
            for number, row in zip(members, card.rows, strict=True):
                place = [float(word.upper().replace("D", "E") or 0) for word in row[1:4]]
                nodes.setdefault(number, place + [0.0] * (3 - len(place)))
        elif card.keyword == "ELEMENT":
            blocks.append(_elements(card))
            kind, members = "ELSET", np.asarray(blocks[-1].numbers).tolist()
        elif card.keyword in sets:
            kind, members = card.keyword, _set(card, sets[card.keyword])
        else:
            continue
        if name := card.options.get(kind):
            name = next((known for known in sets[kind] if known.upper() == name.upper()), name)
            sets[kind].setdefault(name, []).extend(members)
    if not blocks:
        raise InputError("it has no *ELEMENT lines: it is cut off, or is not an Abaqus mesh")
    elements = np.concatenate([np.asarray(block.numbers) for block in blocks])
    groups = {name: np.flatnonzero(np.isin(elements, each)) for name, each in sets["ELSET"].items()}
    faces = [
        face
        for card in cards
        if card.keyword == "SURFACE"
        for face in _surface(card, blocks, sets["ELSET"])
    ]
    numbers = np.array(list(nodes), np.int64)
    return Contents(
        np.array(list(nodes.values())),
        [replace(b, nodes=positions(numbers, b.nodes)) for b in shared_out(blocks, groups) + faces],
        {name: np.flatnonzero(np.isin(numbers, each)) for name, each in sets["NSET"].items()},
    )
