"""Turn a mesh file into a distributed Domain.

The stages: a reader in `formats` gives the file's contents, `mesh_arrays` joins them with any files
of tags, `mesh_quality` checks the cells, and DOLFINx distributes them.
"""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from xml.etree.ElementTree import ParseError

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph
from dolfinx import mesh as dmesh
from dolfinx.io.utils import distribute_entity_data

from harness.errors import InputError
from harness.modelling import mesh_quality
from harness.modelling.domain import Domain
from harness.modelling.formats.blocks import KINDS, Block, Contents, damaged
from harness.modelling.mesh_arrays import MeshArrays, cells_of, joined, matched
from harness.parallel import on_root
from harness.records.store import digest


def mesh_paths(path: Path) -> list[Path]:
    """The mesh and its files of tags, from a name such as "mesh.xdmf,facets.xdmf".

    A file of tags is looked for beside the mesh first. A file whose own name has a comma is fine.
    """
    pieces = str(path).split(",")
    for count in range(len(pieces), 0, -1):
        if (first := Path(",".join(pieces[:count]))).is_file():
            names = [piece.strip() for piece in pieces[count:] if piece.strip()]
            return [first, *(p if (p := first.parent / n).is_file() else Path(n) for n in names)]
    return [Path(pieces[0]) if Path(pieces[0]).suffix else path]


def mesh_name(path: Path) -> str:
    """The names of the mesh and its files of tags, without their folders."""
    return ",".join(each.name for each in mesh_paths(path))


def _format(path: Path) -> ModuleType:
    """The reader of a file. They are imported here, as meshio and h5py are slow to load."""
    from harness.modelling.formats import abaqus, dolfin, gmsh, medit, others, xdmf

    own = {gmsh: ".msh .msh2 .msh4", xdmf: ".xdmf .xmf", dolfin: ".xml .xml.gz"}
    for reader, suffixes in (own | {abaqus: ".inp", medit: ".mesh"}).items():
        if path.name.lower().endswith(tuple(suffixes.split())):
            return reader
    if others.format_of(path):
        return others
    advice = {
        ".geo": "it is a geometry, not a mesh. Mesh it with Gmsh first",
        ".h5": "it holds the data of an XDMF file. Give the .xdmf file",
        ".pvd": "it is a list of other files. Give a .vtu file that holds the whole mesh",
    }
    raise InputError(
        advice.get(path.suffix.lower().replace(".pvtu", ".pvd"))
        or "its format is not known. Use .msh, .xdmf, .vtu, .vtk, .inp, .mesh, .med or .xml"
    )


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[ModuleType]:
    """Give the reader of a file, and put the file's name in whatever goes wrong."""
    try:
        if not path.is_file():
            raise InputError("it is a folder" if path.is_dir() else "there is no such file")
        if not path.stat().st_size:
            raise InputError("it is empty")
        with path.open("rb") as file:
            if file.read(23) == b"version https://git-lfs":
                raise InputError("it is a Git LFS pointer; fetch the mesh with `git lfs pull`")
        yield _format(path)
    except MemoryError:
        raise InputError(f"cannot use the mesh {path}: reading it ran out of memory") from None
    except Exception as error:  # the readers raise whatever their parsing runs into
        cause = str(error).partition("\n")[0]
        if isinstance(error, ParseError | EOFError) or "truncated file" in cause:
            cause = str(damaged(cause))
        elif isinstance(error, OSError) and error.strerror:
            cause = f"{error.strerror}: {error.filename}" if error.filename else error.strerror
        elif not isinstance(error, InputError):
            cause = (
                f"it could not be read as a {path.suffix} file ({type(error).__name__}: {cause}). "
                "Either it is incomplete, or it uses a part of the format that is not read. If "
                "Gmsh or ParaView opens it, save it from there as .msh or .vtu"
            )
        raise InputError(f"cannot use the mesh {path}: {cause}") from error


def _companions(reader: ModuleType, path: Path) -> list[Path]:
    return reader.companions(path) if hasattr(reader, "companions") else []


def mesh_digest(path: Path) -> str:
    """The hash of a mesh, with its files of data and of tags."""
    files = []
    for each in mesh_paths(path):
        with _reading(each) as reader:
            files += [each, *_companions(reader, each)]
    return digest(files)


def _grids(reader: ModuleType, path: Path) -> list[Contents]:
    found = reader.read(path)
    if not found:
        raise InputError("it has no cells")
    return found if isinstance(found, list) else [found]


def _read(path: Path) -> MeshArrays:
    from harness.modelling.formats import dolfin

    first, *files = mesh_paths(path)
    tags: list[Block] = []
    with _reading(first) as reader:
        mesh, *grids = _grids(reader, first)
        cells = cells_of(mesh)
        for grid in grids:
            tags += matched(grid, mesh.points, cells)
        beside = dolfin.companions(first) if reader is dolfin else []
    for file in dict.fromkeys(files + beside):
        with _reading(file) as reader:
            grids = [dolfin.read_markers(file, cells)] if reader is dolfin else _grids(reader, file)
            if not (found := [b for grid in grids for b in matched(grid, mesh.points, cells)]):
                raise InputError("it has no whole-number tags on cells or facets")
            tags += found
    with _reading(first):
        arrays = joined(mesh, cells, tags)
        mesh_quality.check(arrays.points, arrays.cells)
    return arrays


@functools.cache
def _dimension(path: Path, _digest: str) -> int:
    with _reading(path) as reader:
        return cells_of(_grids(reader, path)[0]).dim


def mesh_dimension(comm: MPI.Comm, path: Path) -> int:
    """The dimension of the cells in a mesh file."""
    return on_root(comm, lambda: _dimension(mesh_paths(path)[0], mesh_digest(path)))


def read_domain(comm: MPI.Comm, path: Path) -> Domain:
    """Read a mesh on rank 0, and distribute it.

    Args:
        comm: The ranks that share the mesh. All of them must call this.
        path: The mesh file, followed by any files of tags, with commas between them.

    Raises:
        InputError: If a file cannot be read, or if a cell is flat or tangled.
    """
    whole: list[MeshArrays] = []

    def read() -> MeshArrays:
        whole.append(data := _read(path))
        cells = replace(data.cells, nodes=data.cells.nodes[:0], numbers=None)
        return MeshArrays(data.points[:0], cells, {k: v[:0] for k, v in data.groups.items()})

    empty = on_root(comm, read)
    data = whole[0] if whole else empty
    cell, degree, _, _, dim = KINDS[data.cells.kind]
    element = basix.ufl.element(
        "Lagrange", cell, degree, basix.LagrangeVariant.equispaced, shape=data.points.shape[1:]
    )
    partitioner = dmesh.create_cell_partitioner(dmesh.GhostMode.shared_facet, 2)
    mesh = dmesh.create_mesh(comm, data.cells.nodes, ufl.Mesh(element), data.points, partitioner)
    groups: dict[int, dict[str, np.ndarray]] = {dim - 1: {}, dim: {}}
    for (group_dim, name), vertices in data.groups.items():
        mesh.topology.create_connectivity(group_dim, dim)
        local, values = distribute_entity_data(
            mesh, group_dim, vertices, np.ones(len(vertices), np.int32)
        )
        tags = dmesh.meshtags_from_entities(mesh, group_dim, graph.adjacencylist(local), values)
        groups[group_dim][name] = np.unique(tags.indices)
    facets, cells = ({name: found.copy for name, found in each.items()} for each in groups.values())
    return Domain(mesh, facets, cells)
