"""Residuals of every supported kind, and their comparison with DOLFINx's own assembly."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem, assign
from ufl import avg, div, dot, dS, ds, dx, grad, inner, jump

from harness import HadamardProblem

QUICK = {"cffi_extra_compile_args": ["-O0"], "timeout": 120}
LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
NEWTON = LU | {"snes_rtol": 1e-11, "snes_atol": 1e-13, "snes_error_if_not_converged": True}
DIMENSION = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


def make_mesh(cell, n=None, degree=1, comm=MPI.COMM_WORLD, jitter=0.15):
    """A unit box with moved nodes and shuffled numbering, so that orientations vary."""
    dim = DIMENSION[cell]
    n = n or {1: 7, 2: 3, 3: 2}[dim]
    create = [mesh.create_unit_interval, mesh.create_unit_square, mesh.create_unit_cube][dim - 1]
    box = create(MPI.COMM_SELF, *[n] * dim, *[mesh.CellType[cell]] * (dim > 1))
    element = basix.ufl.element("P", cell, degree, basix.LagrangeVariant.equispaced, shape=(dim,))
    V = fem.functionspace(box, element)
    x, cells = V.tabulate_dof_coordinates()[:, :dim], V.dofmap.list.astype(np.int64)
    rng = np.random.default_rng(5)
    inside = (x > 1e-9) & (x < 1 - 1e-9)
    x = x + inside * rng.uniform(-jitter, jitter, x.shape) / (n * degree**2)
    order = rng.permutation(len(x))
    x, cells = x[np.argsort(order)], order[cells]
    if degree == 1 and cell in ("triangle", "tetrahedron"):
        cells = rng.permuted(cells, axis=1)
    if comm.rank:
        x, cells = x[:0], cells[:0]
    partitioner = mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, 2)
    return mesh.create_mesh(comm, cells, ufl.Mesh(element), x, partitioner)


def random_function(V, seed=0, low=0.2, high=0.8):
    f = fem.Function(V)
    rng = np.random.default_rng([seed, V.mesh.comm.rank])
    f.x.array[:] = rng.uniform(low, high, f.x.array.size)
    f.x.scatter_forward()
    return f


def unknown_on(domain, element, **bounds):
    V = fem.functionspace(domain, element)
    return random_function(V, **bounds), ufl.TestFunction(V)


def left_dofs(V):
    domain = (V[0] if isinstance(V, tuple) else V).mesh
    dim = domain.topology.dim - 1
    facets = mesh.locate_entities_boundary(domain, dim, lambda x: np.isclose(x[0], 0))
    return fem.locate_dofs_topological(V, dim, facets)


def tags(domain, dim):
    """Tag 1 left of x = 0.5, and tag 2 right of it."""
    domain.topology.create_connectivity(dim, domain.topology.dim)
    index_map = domain.topology.index_map(dim)
    items = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    values = 1 + (mesh.compute_midpoints(domain, dim, items)[:, 0] > 0.5)
    return mesh.meshtags(domain, dim, items, values.astype(np.int32))


def evaluate(problem):
    """The residual and Jacobian at the values in u."""
    assign(problem.u, problem.x)
    problem.solver.computeFunction(problem.x, problem.b)
    problem.solver.computeJacobian(problem.x, problem.A, problem.P_mat or problem.A)
    return problem.b, problem.A


def distance(a, b):
    """The relative difference of two PETSc vectors or matrices."""
    if a.getType() == "nest" and hasattr(a, "convert"):
        a, b = (each.convert("aij", type(a)()) for each in (a, b))
    difference = a.copy()
    difference.axpy(-1.0, b)
    return difference.norm() / b.norm()


def both(F, u, **arguments):
    arguments |= {"petsc_options_prefix": "test_"}
    return HadamardProblem(F, u, **arguments), NonlinearProblem(
        F, u, jit_options=QUICK, **arguments
    )


def assert_same(ours, theirs):
    for a, b in zip(evaluate(ours), evaluate(theirs), strict=True):
        assert distance(a, b) < 1e-11
    if theirs.P_mat is not None:
        assert distance(ours.P_mat, theirs.P_mat) < 1e-11


def lagrange(cell, degree, geometry=1):
    domain = make_mesh(cell, degree=geometry)
    u, v = unknown_on(domain, ("P", degree))
    x, n = ufl.SpatialCoordinate(domain), ufl.FacetNormal(domain)
    F = inner((1 + u**2) * grad(u), grad(v)) * dx + (ufl.exp(u) + x[0] * u - ufl.sin(x[0])) * v * dx
    F += (u**3 + dot(grad(u), n)) * v * ds
    V = u.function_space
    return F, u, {"bcs": [fem.dirichletbc(random_function(V, 3), left_dofs(V))]}


def functions():
    u, v = unknown_on(make_mesh("triangle"), ("P", 1))
    w, c = random_function(u.function_space, 1), fem.Constant(u.function_space.mesh, 1.3)
    names = "sqrt exp ln cos sin tan cosh sinh tanh acos asin atan erf sign".split()
    g = sum((k + 1) * getattr(ufl, name)(u) for k, name in enumerate(names))
    g += ufl.atan2(u, w) + ufl.atan2(w, u * u) + ufl.bessel_J(1, u) + ufl.bessel_Y(0, u)
    g += u**2.5 + u**-3 + u**c + c**u + u**u + u**0.3 + abs(u - w) + 1 / u
    g += ufl.min_value(u, w) + ufl.max_value(u**2, 0.3)
    either = ufl.Or(ufl.And(u > 0.4, w <= 0.6), ufl.Not(ufl.ne(c, 1.0)))
    g += ufl.conditional(either, u**2, -u) + ufl.conditional(w >= 0.5, u, 2.0)
    g += ufl.conditional(ufl.lt(u, 0.5), ufl.sqrt(0.5 - u + 1e-3), 0.0)
    return g * v * dx, u, {}


def energy(cell, degree):
    domain = make_mesh(cell)
    dim = DIMENSION[cell]
    u, v = unknown_on(domain, ("P", degree, (dim,)), low=-0.01, high=0.01)
    F = ufl.Identity(dim) + grad(u)
    mu, J = fem.Constant(domain, 2.0), ufl.det(F)
    psi = mu / 2 * (ufl.tr(F.T * F) - dim) - mu * ufl.ln(J) + ufl.ln(J) ** 2
    load = fem.Constant(domain, np.arange(dim, dtype=float))
    V = u.function_space
    bc = fem.dirichletbc(0.1, left_dofs(V.sub(1)), V.sub(1))
    return ufl.derivative(psi * dx(degree=3) - dot(load, u) * ds, u, v), u, {"bcs": [bc]}


def tensors():
    domain = make_mesh("tetrahedron")
    u, v = unknown_on(domain, ("P", 1, (3,)), low=-0.05, high=0.05)
    F = ufl.variable(ufl.Identity(3) + grad(u))
    stress = ufl.diff(ufl.tr(ufl.inv(F)) + inner(ufl.sym(F), ufl.dev(F)), F) + ufl.cofac(F)
    K = fem.Constant(domain, np.arange(9.0).reshape(3, 3))
    g = ufl.cross(u, ufl.curl(u)) + K * u + ufl.outer(u, u) * u
    return inner(stress + ufl.skew(F), grad(v)) * dx + dot(g, v) * dx, u, {}


def symmetric():
    element = basix.ufl.element("P", "triangle", 1, shape=(2, 2), symmetry=True)
    S, T = unknown_on(make_mesh("triangle"), element)
    return (inner(S * S + S, T) + inner(div(S), div(T))) * dx, S, {}


def interior_penalty(cell, family, degree, geometry=1):
    domain = make_mesh(cell, degree=geometry)
    u, v = unknown_on(domain, (family, degree))
    n, k = ufl.FacetNormal(domain), 1 + u**2
    h = ufl.CellDiameter(domain) if geometry == 1 else fem.Constant(domain, 0.3)
    F = inner(k * grad(u), grad(v)) * dx + (u("+") ** 2 * v("-") + avg(u) * v("+")) * dS
    F += (inner(jump(u, n), jump(v, n)) / avg(h) - inner(avg(k * grad(u)), jump(v, n))) * dS
    F += jump(grad(u), n) * avg(u * div(grad(v))) * dS if degree > 1 else u * v * ds
    return F, u, {}


def piola(cell, family, degree, geometry=1):
    domain = make_mesh(cell, degree=geometry)
    u, v = unknown_on(domain, (family, degree))
    d = ufl.curl if family in ("N1curl", "N2curl", "RTCE", "NCE") else div
    n, measure = ufl.FacetNormal(domain), {"degree": 4}
    F = (inner((1 + inner(u, u)) * u, v) + inner(d(u), d(v))) * dx(**measure)
    F += dot(u, n) ** 2 * dot(v, n) * ds(**measure) + inner(u("+"), u("-")) * v("-")[0] * dS(
        **measure
    )
    V = u.function_space
    return F, u, {"bcs": [fem.dirichletbc(random_function(V, 3), left_dofs(V))]}


def mixed_piola():
    parts = [basix.ufl.element(f, "tetrahedron", p) for f, p in (("P", 3), ("RT", 2), ("DG", 0))]
    w, z = unknown_on(make_mesh("tetrahedron", 1), basix.ufl.mixed_element(parts))
    (a, s, u), (b, t, v) = ufl.split(w), ufl.split(z)
    return (inner((1 + u**2) * s, t) + u * div(t) + div(s) * v + a * u * b) * dx, w, {}


def _navier_stokes(u, p, v, q):
    return inner(grad(u), grad(v)) * dx + dot(grad(u) * u, v) * dx - p * div(v) * dx, div(
        u
    ) * q * dx


def taylor_hood():
    parts = [
        basix.ufl.element("P", "triangle", 2, shape=(2,)),
        basix.ufl.element("P", "triangle", 1),
    ]
    w, z = unknown_on(make_mesh("triangle"), basix.ufl.mixed_element(parts))
    W = w.function_space
    V = W.sub(0).collapse()[0]
    bcs = [
        fem.dirichletbc(random_function(V, 2), left_dofs((W.sub(0), V)), W.sub(0)),
        fem.dirichletbc(0.3, left_dofs(W.sub(0).sub(1)), W.sub(0).sub(1)),
    ]
    return sum(_navier_stokes(*ufl.split(w), *ufl.split(z))), w, {"bcs": bcs}


def blocks(kind):
    domain = make_mesh("triangle")
    (u, v), (p, q) = unknown_on(domain, ("P", 2, (2,))), unknown_on(domain, ("P", 1))
    V, Q = u.function_space, p.function_space
    momentum, mass = _navier_stokes(u, p, v, q)
    momentum += ufl.exp(p) * dot(random_function(V, 4), v) * dx
    P = [
        [inner(grad(ufl.TrialFunction(V)), grad(v)) * dx, None],
        [None, p * ufl.TrialFunction(Q) * q * dx],
    ]
    bcs = [fem.dirichletbc(random_function(V, 2), left_dofs(V))]
    return [momentum, mass], [u, p], {"bcs": bcs, "kind": kind, "P": P}


def subdomains():
    domain = make_mesh("triangle", 4)
    u, v = unknown_on(domain, ("P", 2))
    cells, facets = tags(domain, 2), tags(domain, 1)
    dx_, ds_, dS_ = dx(subdomain_data=cells), ds(subdomain_data=facets), dS(subdomain_data=facets)
    k = random_function(fem.functionspace(domain, ("DG", 0)), 1)
    F = k * inner(grad(u), grad(v)) * dx_ + ufl.exp(u) * v * dx_(1) + u**2 * v * dx_((1, 2))
    F += ufl.sin(u) * v * dx_(2, degree=1) + u**4 * v * ds_(2) - v * ds_(1) + u * v * dx_(7)
    return F + avg(u) ** 2 * jump(grad(v))[0] * dS_(1), u, {}


def geometry(cell):
    domain = make_mesh(cell)
    u, v = unknown_on(domain, ("P", 1))
    names = ["CellDiameter", "MinCellEdgeLength", "MaxCellEdgeLength", "JacobianDeterminant"]
    names += ["CellVolume", "Circumradius"] * domain.ufl_cell().is_simplex
    on_facets = ["FacetArea"] * domain.ufl_cell().is_simplex
    on_facets += ["MinFacetEdgeLength", "MaxFacetEdgeLength"] * (DIMENSION[cell] == 3)
    a, b = (
        sum((k + 1) * getattr(ufl, n)(domain) for k, n in enumerate(g)) for g in (names, on_facets)
    )
    return a * u**2 * v * dx + (a + b) * u**2 * v * ds + avg(a * u**2) * avg(v) * dS, u, {}


def curvature(cell):
    domain = make_mesh(cell, degree=2)
    domain.geometry.x[:, 0] += 0.2 * domain.geometry.x[:, 1] ** 2
    u, v = unknown_on(domain, ("P", 2))
    F = div(ufl.FacetNormal(domain)) * u**2 * v * ds(degree=4)
    return F + ufl.JacobianDeterminant(domain).dx(1) * u**2 * v * dx(degree=4), u, {}


def views():
    """Subfunctions share memory with their parents, and one of them with u."""
    parts = [
        basix.ufl.element("P", "triangle", 2, shape=(2,)),
        basix.ufl.element("P", "triangle", 1),
    ]
    w, z = unknown_on(make_mesh("triangle"), basix.ufl.mixed_element(parts))
    (a, b), (u, p), (v, q) = (
        random_function(w.function_space, 3).split(),
        ufl.split(w),
        ufl.split(z),
    )
    return (dot(grad(u) * a, v) + b * p * q + a.sub(1) * p**2 * q + w.sub(1) * q) * dx, w, {}


def extracted_blocks():
    domain = make_mesh("triangle")
    V, Q = fem.functionspace(domain, ("P", 2, (2,))), fem.functionspace(domain, ("DG", 1))
    (v, q), u, p = (
        ufl.TestFunctions(ufl.MixedFunctionSpace(V, Q)),
        random_function(V),
        random_function(Q),
    )
    F = sum(_navier_stokes(u, ufl.exp(p), v, q)) + jump(p) * avg(u[0]) * jump(q) * dS
    return ufl.extract_blocks(F), [u, p], {}


def manifold():
    flat = make_mesh("triangle", comm=MPI.COMM_SELF)
    x, cells = flat.geometry.x.copy(), flat.geometry.dofmaps[0].astype(np.int64)
    x[:, 2] = x[:, 0] ** 2 - x[:, 0] * x[:, 1]
    element, size = (
        basix.ufl.element("P", "triangle", 1, shape=(3,)),
        0 if MPI.COMM_WORLD.rank else None,
    )
    domain = mesh.create_mesh(MPI.COMM_WORLD, cells[:size], ufl.Mesh(element), x[:size])
    u, v = unknown_on(domain, ("P", 2))
    F = (1 + u**2) * inner(grad(u), grad(v)) * dx + ufl.CellNormal(domain)[2] * u**2 * v * dx
    return F + ufl.FacetNormal(domain)[2] * u * v * ds, u, {}


def quadrature():
    domain = make_mesh("triangle")
    u, v = unknown_on(domain, ("P", 2))
    element = basix.ufl.quadrature_element("triangle", value_shape=(2,), degree=2)
    history = random_function(fem.functionspace(domain, element), 1)
    F = inner(u * history + grad(u), grad(v)) * dx(degree=2)
    F += u**3 * v * dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    points, weights = np.array([[0.2, 0.3], [0.5, 0.1]]), np.array([0.3, 0.2])
    custom = {"quadrature_points": points, "quadrature_weights": weights}
    return F + ufl.exp(u) * v * dx(metadata={"quadrature_rule": "custom", **custom}), u, {}


def given_jacobian():
    u, v = unknown_on(make_mesh("triangle"), ("P", 1))
    V = u.function_space
    du = ufl.TrialFunction(V)
    F = inner((1 + u**2) * grad(u), grad(v)) * dx + u * v * dx
    J, P = inner((1 + u**2) * grad(du), grad(v)) * dx, inner(grad(du), grad(v)) * dx
    return F, u, {"J": J, "P": P, "bcs": [fem.dirichletbc(1.0, left_dofs(V), V)]}


def other_element(element):
    u, v = unknown_on(make_mesh(element.cell_type.name), element)
    return (inner(grad(u), grad(v)) + inner(u, u) * inner(u, v)) * dx, u, {}


def lagrange_multiplier():
    domain = make_mesh("triangle")
    u, v = unknown_on(domain, ("P", 1))
    r, s = unknown_on(domain, basix.ufl.real_element("triangle", ()))
    return (
        [(inner(grad(u), grad(v)) + r * u * v) * dx, (u**2 - 1) * s * dx],
        [u, r],
        {"kind": "mpi"},
    )


def vertices():
    domain = make_mesh("triangle")
    u, v = unknown_on(domain, ("P", 2))
    dP = ufl.Measure("dP", domain, subdomain_data=tags(domain, 0))
    return (
        u * v * dx
        + ufl.sin(u) * v * dP
        + u**3 * ufl.SpatialCoordinate(domain)[1] * v * dP(1)
        - 3 * u**2 * v * dP(2),
        u,
        {},
    )


def _submesh(domain, dim, entities):
    return mesh.create_submesh(domain, dim, entities)[:2]


def two_materials(kind):
    """An unknown on each half, one of them Piola-mapped, coupled across the interface."""
    domain = make_mesh("triangle", 4, jitter=0)
    cells, topology = tags(domain, 2), domain.topology
    (left, to_left), (right, to_right) = (_submesh(domain, 2, cells.find(tag)) for tag in (1, 2))
    (u, v), (s, t) = unknown_on(left, ("P", 2)), unknown_on(right, ("RT", 1))
    k = random_function(fem.functionspace(domain, ("P", 1)), 3)
    facets = mesh.locate_entities(domain, 1, lambda x: np.isclose(x[0], 0.5))
    topology.create_connectivity(1, 2)
    pairs = fem.compute_integration_domains(
        fem.IntegralType.interior_facet, topology, facets
    ).reshape(-1, 2, 2)
    swapped = cells.values[pairs[:, 0, 0]] == 2
    pairs[swapped] = pairs[swapped, ::-1]
    across = ufl.Measure("dS", domain, subdomain_data=[(3, pairs.ravel())])(3)
    half, n = ufl.Measure("dx", domain, subdomain_data=cells), ufl.FacetNormal(domain)
    F = [
        inner((k + u**2) * grad(u), grad(v)) * half(1) + u("+") * dot(s, n)("-") * v("+") * across,
        (k * dot(s, s) * dot(s, t) + div(s) * div(t)) * half(2)
        + u("+") ** 2 * dot(t, n)("-") * across,
    ]
    bcs = [fem.dirichletbc(0.3, left_dofs(u.function_space), u.function_space)]
    return F, [u, s], {"entity_maps": [to_left, to_right], "bcs": bcs, "kind": kind}


def on_a_submesh():
    """The integrals run over the submesh, and a coefficient lives on its parent."""
    domain = make_mesh("quadrilateral", 4)
    half, to_parent = _submesh(domain, 2, tags(domain, 2).find(2))
    (u, v), k = unknown_on(half, ("P", 2)), random_function(fem.functionspace(domain, ("P", 3)), 3)
    F = (k * u**2 * v + dot(grad(k), grad(u)) * v) * dx(half) + k * u * v * ds(half)
    return F, u, {"entity_maps": [to_parent]}


def on_facets(cell, measure):
    """A multiplier and a coefficient on a mesh of facets: the boundary's, or all of them."""
    domain = make_mesh(cell)
    dim = domain.topology.dim - 1
    facets = (
        tags(domain, dim).indices
        if measure == "dS"
        else mesh.exterior_facet_indices(_with_facets(domain))
    )
    skin, to_parent = _submesh(domain, dim, facets)
    (u, v), (p, q) = unknown_on(domain, ("P", 2)), unknown_on(skin, ("DG", min(dim, 1)))
    gap = random_function(fem.functionspace(skin, ("P", 2) if dim else ("DG", 0)), 3)
    side = (lambda g: g("-")) if measure == "dS" else (lambda g: g)
    on, n = ufl.Measure(measure, domain, metadata={"quadrature_degree": 3}), ufl.FacetNormal(domain)
    F = [
        u**2 * v * dx(domain) + side(p**2 * gap * v) * on,
        side((dot(grad(u), n) * u - gap * p) * q) * on,
    ]
    return F, [u, p], {"entity_maps": [to_parent]}


def _with_facets(domain):
    domain.topology.create_connectivity(domain.topology.dim - 1, domain.topology.dim)
    return domain.topology


def _mini():
    parts = [basix.ufl.element("P", "triangle", 1), basix.ufl.element("Bubble", "triangle", 3)]
    return basix.ufl.blocked_element(basix.ufl.enriched_element(parts), shape=(2,))


KINDS = {
    **{
        f"P{p} {cell}": (lagrange, cell, p)
        for cell in DIMENSION
        for p in ((1, 2, 3, 4) if cell != "hexahedron" else (1, 2, 3))
    },
    **{f"curved {cell}": (lagrange, cell, 2, 2) for cell in DIMENSION},
    **{f"DG {cell}": (interior_penalty, cell, "DG", 1) for cell in DIMENSION},
    **{f"geometry {cell}": (geometry, cell) for cell in ("triangle", "tetrahedron", "hexahedron")},
    "C0 penalty": (interior_penalty, "tetrahedron", "P", 2),
    "curved DG": (interior_penalty, "triangle", "DG", 2, 2),
    "functions": (functions,),
    "energy P1": (energy, "tetrahedron", 1),
    "energy Q2": (energy, "hexahedron", 2),
    "energy P2": (energy, "triangle", 2),
    "tensors": (tensors,),
    "symmetric": (symmetric,),
    "RT1": (piola, "triangle", "RT", 1),
    "BDM2 curved": (piola, "triangle", "BDM", 2, 2),
    "N1curl2": (piola, "tetrahedron", "N1curl", 2),
    "RTCF2": (piola, "quadrilateral", "RTCF", 2),
    "NCE1": (piola, "hexahedron", "NCE", 1),
    "mixed Piola": (mixed_piola,),
    "Taylor-Hood": (taylor_hood,),
    "blocks": (blocks, "mpi"),
    "nest": (blocks, "nest"),
    "subdomains": (subdomains,),
    "curvature 2D": (curvature, "triangle"),
    "curvature 3D": (curvature, "tetrahedron"),
    "views": (views,),
    "extracted blocks": (extracted_blocks,),
    "manifold": (manifold,),
    "quadrature": (quadrature,),
    "given J and P": (given_jacobian,),
    "MINI": (other_element, _mini()),
    "Crouzeix-Raviart": (other_element, basix.ufl.element("CR", "triangle", 1)),
    "Regge": (other_element, basix.ufl.element("Regge", "triangle", 1)),
    "macro": (other_element, basix.ufl.element("iso", "triangle", 1)),
    "real": (lagrange_multiplier,),
    "vertices": (vertices,),
    "two materials": (two_materials, "mpi"),
    "two materials, nest": (two_materials, "nest"),
    "on a submesh": (on_a_submesh,),
    "boundary multiplier": (on_facets, "tetrahedron", "ds"),
    "end points": (on_facets, "interval", "ds"),
    "skeleton": (on_facets, "quadrilateral", "dS"),
}


def build(kind):
    function, *arguments = KINDS[kind]
    return function(*arguments)


def _flat(vector):
    nested = vector.getType() == "nest"
    return (
        np.concatenate([part.array_r for part in vector.getNestSubVecs()])
        if nested
        else vector.array_r
    )


def assert_shell_is(shell, theirs):
    """The residual, and the shell's product, transposed product and diagonal."""
    (ours, A), (b, B) = evaluate(shell), evaluate(theirs)
    B = B.convert("aij", type(B)()) if B.getType() == "nest" else B
    x, found = A.createVecs()
    found.array_w[:] = _flat(b)
    assert A.getType() == "python" and distance(ours, found) < 1e-11
    x.array_w[:] = np.random.default_rng(x.comm.rank).uniform(-1, 1, x.getLocalSize())
    shell.solver.computeFunction(x, shell.b)  # the shell must stay where it was linearised
    expected = found.duplicate()
    for name, arguments in (("mult", [x]), ("multTranspose", [x]), ("getDiagonal", [])):
        getattr(A, name)(*arguments, found), getattr(B, name)(*arguments, expected)
        assert distance(found, expected) < 1e-11, name


def check(kind):
    F, u, options = build(kind)
    ours, theirs = both(F, u, **options)
    assert_same(ours, theirs)
    options |= {"kind": "matfree", "petsc_options_prefix": "test_"}
    assert_shell_is(HadamardProblem(F, u, **options), theirs)
