"""All that a user can change between two solves, or from a monitor, done to both classes."""

from types import SimpleNamespace

import numpy as np
from dolfinx import fem
from dolfinx.fem import petsc as fem_petsc
from petsc4py import PETSc
from ufl import dx, grad, inner

from harness import HadamardProblem

import forms

LUMPED = {"quadrature_rule": "vertex", "quadrature_degree": 1}
# PETSc's factorisations do not notice that `axpy` has changed a pattern, for DOLFINx either.
KRYLOV = {"ksp_type": "gmres", "ksp_gmres_restart": 50, "ksp_rtol": 1e-13, "pc_type": "jacobi"}


def posed(weights, options):
    """With this lumped rule, `averaged` has the Galerkin equations, and uses its single pass.

    With no `weights`, the problem is DOLFINx's.
    """
    domain = forms.make_mesh("triangle", 5)
    u, v = forms.unknown_on(domain, ("P", 1))
    V, tags = u.function_space, forms.tags(domain, 2)
    k, g = fem.Constant(domain, 1.0), fem.Constant(domain, 0.5)
    w, far = forms.random_function(V, 1), forms.random_function(V, 2)
    F = (k * inner(grad(u), grad(v)) + (u.dx(0) - k * w) * v) * dx(degree=2, subdomain_data=tags)
    F += u**3 * v * dx(metadata=LUMPED) - v * dx(1, degree=2, subdomain_data=tags)
    right = fem.locate_dofs_geometrical(V, lambda x: x[0] > 0.999)
    top = fem.locate_dofs_geometrical(V, lambda x: x[1] > 0.999)
    bcs = [fem.dirichletbc(g, forms.left_dofs(V), V), fem.dirichletbc(far, top)]
    arguments = {
        "bcs": bcs,
        "petsc_options_prefix": "changes_",
        "petsc_options": forms.NEWTON | options,
    }
    if weights:
        problem = HadamardProblem(F, u, weights=weights, **arguments)
    else:
        problem = fem_petsc.NonlinearProblem(F, u, jit_options=forms.QUICK, **arguments)
    other = fem.dirichletbc(2.0, right, V)
    return SimpleNamespace(**locals())


def _probe(s):
    point = s.problem.x.copy()
    point.array[1:2] += 50
    s.problem.solver.computeFunction(point, s.problem.b.duplicate())


def _with_more_entries(s):
    A = s.problem.A
    corner = PETSc.Mat().createAIJ(A.getSizes(), nnz=(1, 1), comm=A.comm)
    if A.comm.rank == 0:
        corner[0, A.getSize()[1] - 1] = 1.0
    corner.assemble()
    A.axpy(1.0, corner)


def _lagged(s):
    database = PETSc.Options("changes_")
    database["snes_lag_jacobian"] = 3
    s.problem.solver.setFromOptions()
    del database["snes_lag_jacobian"]


def _own_matrix(s):
    snes = s.problem.solver
    callback, args, kwargs = snes.getJacobian()[2]
    s.own = s.problem.A.duplicate()
    snes.setJacobian(callback, s.own, s.own, args, kwargs)


def _wrapped_residual(s):
    snes = s.problem.solver
    callback, args, kwargs = snes.getFunction()[1]

    def wrapper(*arguments, **keywords):
        s.w.x.array[:] = 4.0
        callback(*arguments, **keywords)

    wrapper.__wrapped__ = callback
    snes.setFunction(wrapper, s.problem.b, args, kwargs)


def _stretch(s):
    s.domain.geometry.x[:, 0] *= 1.7


# These may also happen in a monitor.
ANY_TIME = {
    "a Constant": lambda s: setattr(s.k, "value", 2.5),
    "a Function": lambda s: s.w.x.array.fill(3.0),
    "a condition's Constant": lambda s: setattr(s.g, "value", -1.0),
    "a condition's Function": lambda s: s.far.x.array.fill(1.5),
    "a condition added": lambda s: s.bcs.append(s.other),
    "a condition replaced": lambda s: s.bcs.__setitem__(0, s.other),
    "all conditions removed": lambda s: s.bcs.clear(),
    "the mesh": _stretch,
    "u": lambda s: s.u.x.array.fill(0.7),
    "a residual elsewhere": _probe,
    "A zeroed": lambda s: s.problem.A.zeroEntries(),
    "A shifted": lambda s: s.problem.A.shift(3.0),
    "A transposed": lambda s: s.problem.A.transpose(),
    "A given more entries": _with_more_entries,
}
BETWEEN_SOLVES = {
    "rows of A zeroed": lambda s: s.problem.A.zeroRows([s.problem.A.owner_range[0] + 2], 5.0),
    "x and b": lambda s: (s.problem.x.set(9.0), s.problem.b.set(9.0)),
    "a lagged Jacobian": _lagged,
    "a matrix of the user's": _own_matrix,
    "a wrapped residual": _wrapped_residual,
}


def check(name, in_monitor):
    """Each class must take the same Newton steps after the change."""
    results, change = [], (ANY_TIME | BETWEEN_SOLVES)[name]
    for weights in (None, "pointwise", "averaged"):
        s = posed(weights, KRYLOV | {"snes_linesearch_type": "basic"})
        s.problem.solve()
        s.u.x.array[:] = 0.3
        snes = s.problem.solver
        if not weights and snes.comm.size > 1 and name in ("A transposed", "A given more entries"):
            pass  # in parallel, DOLFINx cannot assemble into such a matrix any more
        elif in_monitor:
            snes.setMonitor(lambda snes, iteration, norm, s=s: iteration == 1 and change(s))
        else:
            change(s)
        snes.setConvergenceHistory(reset=True)
        s.problem.solve()
        results.append((s.u.x.array.copy(), snes.getConvergenceHistory()[0]))
        snes.monitorCancel()
    (expected, history), *others = results
    for found, ours in others:
        assert np.allclose(found, expected, rtol=0, atol=1e-9), name
        assert len(ours) == len(history) and np.allclose(ours, history, 1e-6, 1e-11), name
