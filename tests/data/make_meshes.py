"""Write the mesh files in this folder. Needs the `gmsh` package, which the tests do not."""

import os
from pathlib import Path

import gmsh

FORMATS = ["2.2-ascii", "2.2-binary", "4.1-ascii", "4.1-binary"]
occ, group = gmsh.model.occ, gmsh.model.addPhysicalGroup


def write(name, formats, dim=2, size=0.3, order=1, everything=False):
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.SaveAll", everything)
    gmsh.model.mesh.generate(dim)
    gmsh.model.mesh.setOrder(order)
    for each in formats:
        gmsh.option.setNumber("Mesh.MshFileVersion", float(each[:3]))
        gmsh.option.setNumber("Mesh.Binary", each.endswith("binary"))
        gmsh.write(f"{name}-{each}.msh")
    gmsh.clear()


def strip():
    """[0, 2] × [0, 1] in two halves, and a point outside. Returns its left and right edges."""
    occ.fragment([(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addRectangle(1, 0, 0, 1, 1))])
    occ.addPoint(5, 5, 0)
    occ.synchronize()
    return [
        gmsh.model.getEntitiesInBoundingBox(x - 0.1, -1, -1, x + 0.1, 2, 1, 1)[0][1] for x in (0, 2)
    ]


def walled(dim):
    occ.synchronize()
    body = gmsh.model.getEntities(dim)
    group(dim, [tag for _, tag in body], name="body")
    group(dim - 1, [abs(tag) for _, tag in gmsh.model.getBoundary(body)], name="wall")


def export(name, **options):
    """Write the present mesh, with these options of Gmsh's in place of the defaults."""
    gmsh.option.restoreDefaults()
    for key, value in options.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.write(name)


def brick(dim, order, tensor=False):
    """[0, 2] × [0, 1] (× [0, 1]) as the group "body" (9), with "right" (7) at x = 2."""
    gmsh.clear()
    occ.addRectangle(0, 0, 0, 2, 1) if dim == 2 else occ.addBox(0, 0, 0, 2, 1, 1)
    occ.synchronize()
    ((_, right),) = gmsh.model.getEntitiesInBoundingBox(1.9, -1, -1, 2.1, 2, 2, dim - 1)
    group(dim - 1, [right], 7, "right")
    group(dim, [1], 9, "body")
    for _, curve in gmsh.model.getEntities(1):
        gmsh.model.mesh.setTransfiniteCurve(curve, 5 - dim)
    for _, surface in gmsh.model.getEntities(2) if tensor else []:
        gmsh.model.mesh.setTransfiniteSurface(surface)
        gmsh.model.mesh.setRecombine(2, surface)
    if tensor and dim == 3:
        gmsh.model.mesh.setTransfiniteVolume(1)
    gmsh.model.mesh.generate(dim)
    gmsh.model.mesh.setOrder(order)


def export_each_version(name, **options):
    for each in [*FORMATS, "4.0-ascii"]:
        version, binary = float(each[:3]), each.endswith("binary")
        export(f"export-{name}-{each}.msh", MshFileVersion=version, Binary=binary, **options)


os.chdir(Path(__file__).parent)  # some formats store the path that they were written to
gmsh.initialize()
for name in ("named", "overlap"):
    left, right = strip()
    if name == "overlap":
        group(1, [left, right], name="both ends")
        group(2, [1, 2], name="all")
        group(1, [left], 77)
    group(1, [right], name="right")
    group(2, [1], name="copper")
    group(2, [2], name="steel")
    write(name, FORMATS)
strip()
write("bare", ["2.2-ascii", "4.1-binary"])
group(1, strip(), name="ends")
write("partly", ["4.1-ascii"], everything=True)
strip()
gmsh.model.mesh.setRecombine(2, 1)
write("mixed", ["4.1-ascii"])
for name, formats in (("disc2", ["4.1-ascii"]), ("quads2", ["2.2-binary"])):
    disc = occ.addDisk(0, 0, 0, 1, 1)
    walled(2)
    if name == "quads2":
        gmsh.model.mesh.setRecombine(2, disc)
    write(name, formats, size=0.4, order=2)
occ.addSphere(0, 0, 0, 1)
walled(3)
write("ball2", ["4.1-binary"], dim=3, size=0.6, order=2)
occ.addBox(0, 0, 0, 2, 1, 1)
walled(3)
gmsh.model.mesh.setTransfiniteAutomatic(recombine=True)
write("hexes2", ["4.1-binary"], dim=3, size=0.7, order=2)

brick(2, 1)
export_each_version("parametric", SaveParametric=1)
for suffix in ("inp", "med", "mesh", "bdf"):
    export(f"export-tri.{suffix}", SaveElementTagType=2)
export("export-tri.vtk", Binary=1)
gmsh.model.mesh.partition(2)
export_each_version("partitioned")
export("split.msh", PartitionSplitMeshFiles=1)
Path("split_2.msh").unlink()
for name, dim, tensor in (("tri2", 2, False), ("tet2", 3, False), ("hex2", 3, True)):
    brick(dim, 2, tensor)
    for suffix in ("inp", "mesh"):
        export(f"export-{name}.{suffix}", SaveElementTagType=2)
for name, dim in (("quad8", 2), ("hex20", 3)):
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 1)
    brick(dim, 2, tensor=True)
    if dim == 3:  # so that cells share faces
        gmsh.model.mesh.refine()
        gmsh.model.mesh.setOrder(2)
    for suffix in ("msh", "inp", "mesh", "med"):
        export(f"export-{name}.{suffix}", SaveElementTagType=2)
gmsh.finalize()
