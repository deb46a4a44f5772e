"""Each family of mesh files, against the sizes and places that the mesh was made with."""

import gzip
import itertools
from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem, io
from dolfinx import mesh as dmesh

from harness import Grid, InputError
from harness.modelling.mesh_files import mesh_digest, mesh_name

from helpers import DATA, python

# The rectangle [0, 2] × [0, 1] in four triangles around its centre.
POINTS = np.array([[0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0], [1, 0.5, 0]])
CELLS = np.array([[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]])
RIGHT = np.array([[1, 2]])


def read(path, dim=2):
    return Grid(1, file=path).domain(dim)


def volume(domain):
    return fem.assemble_scalar(fem.form(fem.Constant(domain.mesh, 1.0) * ufl.dx))


def midpoints(domain, name):
    found = dmesh.compute_midpoints(domain.mesh, domain.dim - 1, domain.facets(name))
    return found[:, : domain.dim].tolist()


def assert_right_side(domain, name):
    """The group is all of the boundary at x = 2, and nothing else."""
    side = dmesh.locate_entities_boundary(domain.mesh, domain.dim - 1, lambda x: x[0] > 2 - 1e-9)
    assert sorted(domain.facets(name)) == sorted(side) != []
    assert volume(domain) == pytest.approx(2)


def refused(path, match):
    with pytest.raises(InputError, match=match) as caught:
        read(path)
    return str(caught.value)


@pytest.mark.parametrize("path", sorted(DATA.glob("export-*")), ids=lambda path: path.name)
def test_what_gmsh_exports(path):
    domain = read(path)
    named = path.suffix in (".msh", ".inp", ".med")
    assert_right_side(domain, "right" if named else 7)
    assert len(domain.cells("body" if named else 9)) == len(domain.mesh.geometry.dofmaps[0])
    # The cuts between partitions must not turn up as groups of facets.
    with pytest.raises(InputError, match="unknown boundary"):
        domain.facets(9)


@pytest.mark.parametrize("name", ["quad8", "hex20"])
@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
def test_curved_cells_without_centre_nodes_keep_their_shape(name, suffix):
    """The cubic map is in the cells' space, so it must also give the nodes that are added."""

    def bent(points):
        x, y, z = points.T
        return np.column_stack([x, y * (1 + x**2 / 4), z * (1 + x * y / 8)])

    source = DATA / f"export-{name}.msh"
    brick, dim = meshio.read(source), 2 if name == "quad8" else 3
    meshio.write_points_cells(f"m.{suffix}", bent(brick.points), brick.cells[-1:])
    straight, curved = (read(path).mesh.geometry.x for path in (source, f"m.{suffix}"))
    assert len(curved) == 5**dim
    assert np.allclose(curved, bent(straight), atol=1e-12)


def test_one_file_of_a_split_mesh_is_refused():
    refused(DATA / "split_1.msh", "only partition 1")


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "xdmf", "mesh", "meshb", "med", "vol", "avs"])
def test_what_meshio_writes(suffix):
    tags = {"marker": [np.array([1, 1, 2, 2], "i4"), np.array([7], "i4")]}
    blocks = [("triangle", CELLS.astype("i4")), ("line", RIGHT.astype("i4"))]
    meshio.write_points_cells(f"m.{suffix}", POINTS, blocks, cell_data=tags)
    domain = read(f"m.{suffix}")
    assert_right_side(domain, 7)
    assert len(domain.cells(2)) == 2


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "mesh", "med", "xml", "off", "ply", "dat", "bdf"])
def test_no_part_of_a_file_is_taken_for_the_whole(suffix):
    path = Path(f"m.{suffix}")
    options = {"binary": False} if suffix in ("vtk", "ply") else {}
    meshio.write_points_cells(path, POINTS, [("triangle", CELLS.astype("i4"))], **options)
    whole = path.read_bytes()
    for length in {*np.linspace(0, len(whole), 25).astype(int), len(whole) - 4}:
        path.write_bytes(whole[:length])
        try:
            assert volume(read(path)) == pytest.approx(2)
        except InputError:
            assert length < len(whole)


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_vtu_from_dolfinx(cell):
    mesh = Grid(2).box(2 if cell == "triangle" else 3, tensor=cell == "hexahedron").mesh
    # DOLFINx writes the list again when it frees the object, by then in another folder.
    with io.VTKFile(mesh.comm, Path("m.pvd").absolute(), "w") as file:
        file.write_function(fem.Function(fem.functionspace(mesh, ("P", 2))))
    assert volume(read(next(Path().glob("m*.vtu")))) == pytest.approx(1)
    refused("m.pvd", "Give a .vtu file")


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
def test_xdmf_from_dolfinx_with_tags_in_a_second_file(encoding):
    mesh = dmesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [2, 1]], [3, 2])
    mesh.topology.create_connectivity(1, 2)
    side = dmesh.locate_entities_boundary(mesh, 1, lambda x: x[0] > 1.9)
    tags, how = dmesh.meshtags(mesh, 1, side, np.full_like(side, 7)), io.XDMFFile.Encoding[encoding]
    with io.XDMFFile(mesh.comm, "m.xdmf", "w", how) as file:
        file.write_mesh(mesh)
        for time in (0.0, 0.5):
            file.write_function(fem.Function(fem.functionspace(mesh, ("P", 1))), time)
    with io.XDMFFile(mesh.comm, "tags.xdmf", "w", how) as file:
        file.write_meshtags(tags, mesh.geometry)
    with io.XDMFFile(mesh.comm, "both.xdmf", "w", how) as file:
        file.write_mesh(mesh)
        file.write_meshtags(tags, mesh.geometry)
    assert_right_side(read("both.xdmf"), 7)
    assert_right_side(read("m.xdmf,tags.xdmf"), 7)
    with pytest.raises(InputError, match="mesh.xdmf,facets.xdmf"):
        read("m.xdmf").facets(7)
    refused("tags.xdmf", "comes second")


def test_tags_from_meshio_are_matched_by_their_coordinates():
    Path("in").mkdir()
    meshio.write_points_cells("in/m.xdmf", POINTS[:, :2], [("triangle", CELLS)])
    both = Path("in/m.xdmf,f.xdmf")

    def write_tags(points):
        data = {"name_to_read": [[7]]}
        meshio.write_points_cells("in/f.xdmf", points, [("line", 4 - RIGHT)], cell_data=data)
        return mesh_digest(both)

    first = write_tags(POINTS[::-1])
    assert_right_side(read(both), 7)
    assert_right_side(read("in/m.xdmf,in/f.xdmf"), "name_to_read:7")
    assert mesh_name(Path("in/m.xdmf,in/f.xdmf")) == "m.xdmf,f.xdmf"
    assert write_tags(3 * POINTS[::-1]) != first
    refused(both, "f.xdmf: it tags facets that the mesh does not have")
    refused("in/m.xdmf,g.xdmf", "g.xdmf: there is no such file")


def test_a_time_series_of_legacy_dolfin():
    step = """<Grid Name="mesh"><Topology TopologyType="Triangle">
        <DataItem Dimensions="4 3" NumberType="UInt">0 1 4 1 2 4 2 3 4 3 0 4</DataItem></Topology>
        <Geometry GeometryType="XY"><DataItem Dimensions="5 2">0 0 2 0 2 1 0 1 1 .1</DataItem>
        </Geometry></Grid>"""
    text = f"""<Xdmf Version="3.0"><Domain><Grid GridType="Collection" CollectionType="Temporal">
        {step}{step}</Grid></Domain></Xdmf>"""
    Path("m.xdmf").write_text(text)
    domain = read("m.xdmf")
    assert volume(domain) == pytest.approx(2) and 0.1 in domain.mesh.geometry.x[:, 1]
    Path("m.xdmf").write_text(text[:-9])
    refused("m.xdmf", "damaged")
    Path("m.xdmf").write_text(text.replace('"Triangle"', '"2DCoRectMesh"'))
    assert "damaged" not in refused("m.xdmf", "2DCoRectMesh cells are not supported")


def dolfin(body):
    return f'<?xml version="1.0"?><dolfin xmlns:dolfin="http://fenicsproject.org">{body}</dolfin>'


def test_dolfin_xml_with_its_domains():
    meshio.write_points_cells("m.xml", POINTS[:, :2], [("triangle", CELLS)])
    # Facet 2 of the cell (1, 2, 4) is the one opposite vertex 4.
    domains = """<domains><mesh_value_collection type="uint" dim="1" size="1">
        <value cell_index="1" local_entity="2" value="7"/></mesh_value_collection></domains>"""
    text = Path("m.xml").read_text().replace("</mesh>", f"{domains}</mesh>")
    Path("m.xml.gz").write_bytes(gzip.compress(text.encode()))
    assert_right_side(read("m.xml.gz"), 7)


@pytest.mark.parametrize("numbering", ["sorted", "as met"])
def test_dolfin_xml_with_a_file_of_facet_markers(numbering):
    source = meshio.read(DATA / "bare-2.2-ascii.msh")
    cells = np.sort(source.cells_dict["triangle"], axis=1)
    meshio.write_points_cells("m.xml", source.points[:, :2], [("triangle", cells)])
    edges = list(dict.fromkeys(e for a, b, c in cells.tolist() for e in ((b, c), (a, c), (a, b))))
    edges = sorted(edges) if numbering == "sorted" else edges
    values = [7 * (source.points[list(edge), 0].min() > 1.999) for edge in edges]
    rows = "".join(f'<entity index="{k}" value="{value}"/>' for k, value in enumerate(values))
    Path("m_facet_region.xml").write_text(
        dolfin(f'<mesh_function type="uint" dim="1" size="{len(edges)}">{rows}</mesh_function>')
    )
    assert_right_side(read("m.xml"), 7)


def test_abaqus_sets_surfaces_and_includes():
    nodes = "".join(f"{10 * (k + 1)}, {x}, {y}\n" for k, (x, y, _) in enumerate(POINTS))
    Path("nodes.inp").write_text(f"*Node\n{nodes}")
    Path("m.inp").write_bytes(
        """** Maße in m
*Part, name=P
*Include, input=nodes.inp
*Element, type=CPE3H
1, 10, 20, 50
*Element, type=DC2D3, elset=Rest
2, 20, 30, 50
3, 30, 40, 50
4, 40, 10, 50
*End Part
*Instance, name=P-1, part=P
*End Instance
*Nset, nset=held, instance=P-1, generate
20, 30, 10
*Elset, elset=_side, internal
2,
*Surface, type=ELEMENT, name=loaded
_SIDE, S1
""".encode("latin-1")
    )
    domain = read("m.inp")
    assert midpoints(domain, "held") == [[2, 0.5]] == midpoints(domain, "loaded")
    assert len(domain.cells("rest")) == 3
    Path("m.inp").write_text(Path("m.inp").read_text("latin-1").replace("CPE3H", "C3D6"))
    refused("m.inp", "C3D6 cells are not supported")


def test_the_faces_of_an_abaqus_brick():
    corners = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    lines = ["*NODE", *(f"{k}, {x}, {y}, {z}" for k, (x, y, z) in enumerate(corners, 1))]
    lines += ["*ELEMENT, TYPE=C3D8R", "1, 1, 2, 3, 4,", "5, 6, 7, 8"]
    lines += itertools.chain(*((f"*SURFACE, NAME=s{k}", f"1, S{k}") for k in range(1, 7)))
    Path("m.inp").write_text("\n".join(lines))
    domain = read("m.inp")
    centres = [(1, 1, 0), (1, 1, 2), (1, 0, 1), (2, 1, 1), (1, 2, 1), (0, 1, 1)]
    for k, centre in enumerate(centres, 1):
        assert midpoints(domain, f"s{k}") == [[x / 2 for x in centre]]


@pytest.mark.parametrize("name", ["export-parametric-4.1-ascii.msh", "export-tri.inp"])
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")]
)
def test_a_text_file_as_other_editors_save_it(name, encoding, newline):
    Path(name.upper()).write_text((DATA / name).read_text(), encoding, newline=newline)
    assert_right_side(read(name.upper()), "right")


def test_intervals_with_a_tagged_end():
    points, blocks = [[0, 0, 0], [2, 0, 0], [0.5, 0, 0]], [("line", [[0, 2], [2, 1]])]
    meshio.write_points_cells(
        "m.vtu", points, [*blocks, ("vertex", [[1]])], cell_data={"tag": [[1, 1], [7]]}
    )
    assert_right_side(read("m.vtu"), 7)


def test_a_file_on_two_ranks():
    code = f"""
from harness import Grid
from dolfinx import fem
domain = Grid(1, file={str(DATA / "export-partitioned-4.1-binary.msh")!r}).domain(2)
length = fem.assemble_scalar(fem.form(fem.Constant(domain.mesh, 1.0) * domain.ds("right")))
assert abs(domain.mesh.comm.allreduce(length) - 1) < 1e-12
"""
    python("-c", code, ranks=2)
