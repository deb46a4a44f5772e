"""Read the remaining formats with meshio: VTK, MED, Nastran, Netgen, STL and more."""

import contextlib
import io
import tempfile
import warnings
from pathlib import Path

import meshio
import numpy as np
from meshio._helpers import reader_map

from harness.errors import InputError
from harness.modelling.formats.blocks import (
    KINDS,
    Block,
    Contents,
    from_vtk,
    shared_out,
    tag_groups,
    unsupported,
)

# VTK's cells of any order, which DOLFINx writes.
_LAGRANGE = {
    f"VTK_LAGRANGE_{cell.upper()}": cell
    for cell in ("triangle", "quadrilateral", "tetrahedron", "hexahedron")
} | {"VTK_LAGRANGE_CURVE": "interval"}


def format_of(path: Path) -> str | None:
    """meshio's name for the format of `path`, if it can read that."""
    for suffix, names in meshio.extension_to_filetypes.items():
        if path.name.lower().endswith(suffix) and names[0] in reader_map:
            return names[0]
    return None


def companions(path: Path) -> list[Path]:
    """The other half of a TetGen mesh."""
    other = {".node": ".ele", ".ele": ".node"}.get(path.suffix)
    return [path.with_suffix(other)] if other else []


def _block(cells: meshio.CellBlock) -> Block:
    if cells.type in _LAGRANGE:
        cell, count = _LAGRANGE[cells.type], cells.data.shape[1]
        for name, kind in KINDS.items():
            if (kind.cell, kind.nodes) == (cell, count):
                return from_vtk(name, cells.data)
        raise unsupported(f"{count}-node {cell}")
    return from_vtk(cells.type, cells.data)


def _families(tags: np.ndarray, families: dict[int, list[str]]) -> dict[str, np.ndarray]:
    """In MED each cell or node is in one family, and each family is in any number of groups."""
    names = {name for each in families.values() for name in each}
    return {
        name.strip("\0 "): np.flatnonzero(
            np.isin(tags, [tag for tag, each in families.items() if name in each])
        )
        for name in sorted(names)
    }


def _mended(path: Path, name: str | None, scratch: Path) -> Path:
    """The file, or a copy with the line that meshio needs and that Gmsh leaves out."""
    content = path.read_bytes() if name in ("vtk", "nastran") else b""
    if name == "vtk" and not content.endswith(b"\n"):
        content += b"\n"
    elif name == "nastran" and b"BEGIN BULK" not in content:
        content = b"BEGIN BULK\n" + content
    else:
        return path
    (scratch / path.name).write_bytes(content)
    return scratch / path.name


def read(path: Path) -> Contents:
    """Read a file, with the groups that its sets and its whole-number cell data define."""
    name = format_of(path)
    # `meshio.read` would end the process on an error, and the readers print what they skip.
    with (
        contextlib.redirect_stderr(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
        tempfile.TemporaryDirectory() as scratch,
    ):
        try:
            mesh = reader_map[name](str(_mended(path, name, Path(scratch))))
        except ImportError as error:
            raise InputError(f"the {name} format needs `pip install {error.name}`") from None
        except KeyError as error:
            if name == "med" and len(error.args[0]) == 3:  # the code of a kind of cell
                raise InputError(
                    f"its {error.args[0]} cells cannot be read from MED; save it as .msh"
                ) from None
            raise
    blocks = [_block(cells) for cells in mesh.cells]
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    data = {
        key: np.concatenate([np.ravel(part) for part in parts])
        for key, parts in mesh.cell_data.items()
        if parts
    }
    groups = tag_groups(data, starts[-1])
    for key, parts in mesh.cell_sets.items():
        rows = [start + np.asarray(p, int) for start, p in zip(starts, parts, strict=False)]
        groups[key] = np.concatenate(rows)
    node_groups = dict(mesh.point_sets)
    if name == "med":
        groups = _families(data.get("cell_tags", np.zeros(0)), mesh.cell_tags) or groups
        node_groups = _families(mesh.point_data.get("point_tags", []), mesh.point_tags)
    return Contents(mesh.points, shared_out(blocks, groups), node_groups)
