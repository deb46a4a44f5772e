"""HadamardProblem: the counterpart of dolfinx.fem.petsc.NonlinearProblem."""

import contextlib
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem, jit
from dolfinx.fem import petsc as fem_petsc
from petsc4py import PETSc

from harness.algebra.expression import Expression
from harness.assembly.evaluator import Evaluator
from harness.assembly.operators import Operators
from harness.compiler.analysis.explain import explain
from harness.compiler.analysis.notation import plan_notation
from harness.compiler.analysis.plan import Plan
from harness.compiler.analysis.residual import WEIGHTINGS, bilinear_terms, plan_residual
from harness.compiler.analysis.terminals import Terminals
from harness.compiler.cache import FLAGS
from harness.compiler.lowering.pullback import Pullback
from harness.compiler.pipeline import Compiled
from harness.errors import InputError, UnsupportedFormError, choose
from harness.fem import watching
from harness.fem.callbacks import Callbacks
from harness.fem.options import options_set
from harness.fem.statistics import Statistics


def make_plan(F: Any, u: Any, weights: str, J: Any = None, P: Any = None) -> Plan:
    terminals = Terminals(u if isinstance(u, Sequence) else [u])
    plan = Plan(
        Pullback(terminals), choose("weights", weights, WEIGHTINGS), rows_in_jacobian=J is None
    )
    if isinstance(F, Expression):
        plan_notation(plan, F)
    else:
        plan_residual(plan, F if isinstance(F, Sequence) else [F])
    if J is not None:
        plan.jacobian = bilinear_terms("J", J, terminals)
    if P is not None:
        plan.preconditioner = bilinear_terms("P", P, terminals)
    return plan


def _check_options(
    prefix: str, kind: Any, compiler_options: Mapping[str, Any], entity_maps: Any
) -> None:
    if not prefix:
        raise InputError("petsc_options_prefix cannot be empty")
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise UnsupportedFormError(
            f"PETSc has {np.dtype(PETSc.ScalarType)} scalars; only real float64 is supported"
        )
    if np.dtype(compiler_options.get("scalar_type", np.float64)) != np.float64:
        raise UnsupportedFormError(
            f"scalar_type {compiler_options['scalar_type']}: only real float64 is supported"
        )
    if compiler_options.get("part", "full") != "full":
        raise UnsupportedFormError(
            f"part={compiler_options['part']!r}: only the full Jacobian is built"
        )
    if entity_maps:
        raise UnsupportedFormError("entity_maps: forms across meshes are not built")
    if kind not in (None, "mpi", "aij", "seqaij", "mpiaij", "nest"):
        raise InputError(
            f"kind={kind!r} is not available: the matrix is AIJ (None, 'mpi') or 'nest'"
        )


class HadamardProblem:
    """Solve F(u; v) = 0 by Newton's method on the Hadamard form, integrating once.

    The arguments and attributes are those of `dolfinx.fem.petsc.NonlinearProblem`. F is a UFL
    residual, a list of them, or an expression in the paper's notation. `weights` is

    - "pointwise": Dirac weights at the quadrature points; the Galerkin equations themselves;
    - "averaged": the paper's scheme with each operator divided by ∫W; second order;
    - "literal": eq. (8) as printed, which does not converge to the solution.

    Of `jit_options`, "cache_dir" and "cffi_extra_compile_args" apply.
    """

    _evaluator_type = Evaluator

    def __init__(
        self,
        F: Any,
        u: fem.Function | Sequence[fem.Function],
        *,
        petsc_options_prefix: str,
        bcs: Sequence[fem.DirichletBC] | None = None,
        J: Any = None,
        P: Any = None,
        kind: str | None = None,
        petsc_options: Mapping[str, Any] | None = None,
        form_compiler_options: Mapping[str, Any] | None = None,
        jit_options: Mapping[str, Any] | None = None,
        entity_maps: Any = None,
        weights: str = "pointwise",
    ) -> None:
        start = time.perf_counter()
        self._owned: list[Any] = []
        plan = make_plan(F, u, weights, J, P)
        _check_options(petsc_options_prefix, kind, form_compiler_options or {}, entity_maps)
        flags = (jit_options or {}).get("cffi_extra_compile_args", FLAGS)
        compiled = Compiled(
            plan, flags, Path(jit.get_options(dict(jit_options or {}))["cache_dir"], "harness")
        )
        ready = time.perf_counter()
        operators = Operators(compiled)
        allocated = time.perf_counter()
        evaluator = self._evaluator_type(operators, bcs or [])
        self._seconds = {
            "compile": ready - start,
            "integration_once": time.perf_counter() - allocated,
        }

        nested = kind == "nest" and len(plan.pullback.terminals.unknowns) > 1
        self._plan, self._u, self._options = plan, u, dict(petsc_options or {})
        self._callbacks = callbacks = Callbacks(evaluator, nested)
        spaces = [each.function_space for each in plan.pullback.terminals.unknowns]
        vector_kind = "nest" if nested else "mpi" if isinstance(u, Sequence) else None
        self._b, self._x = (fem_petsc.create_vector(spaces, kind=vector_kind) for _ in range(2))
        self._snes = snes = PETSc.SNES().create(evaluator.layout.comm)
        self._owned = [snes, self.A, self._b, self._x, self.P_mat]
        snes.setFunction(callbacks.residual, self._b)
        snes.setJacobian(callbacks.jacobian, self.A, self.P_mat or self.A)
        for item, name in zip(self._owned, ("", "A_", "b_", "x_", "P_mat_"), strict=True):
            if item is not None:
                item.setOptionsPrefix(petsc_options_prefix + name)
        if petsc_options is not None:
            with options_set(petsc_options_prefix, self._options):
                snes.setFromOptions()
        if nested and self.P_mat is not None:
            unknowns = plan.pullback.terminals.unknowns
            names = [f"{i}" if w.name == "f" else f"{w.name}_{i}" for i, w in enumerate(unknowns)]
            snes.getKSP().getPC().setFieldSplitIS(
                *zip(names, self.P_mat.getNestISs()[0], strict=True)
            )
        self._lagged = watching.keeps_jacobian(snes, self._options)

    @contextlib.contextmanager
    def _solving(self) -> Iterator[None]:
        snes, callbacks = self._snes, self._callbacks
        plain = (
            not self._lagged
            and watching.is_plain_newton(snes)
            and watching.calls_only(snes, callbacks.residual, callbacks.jacobian)
        )
        alone = plain and not callbacks.evaluator.layout.anywhere(watching.has_hooks(snes))
        with options_set(snes.getOptionsPrefix(), self._options), callbacks.solving(plain, alone):
            yield

    def solve(self) -> Any:
        """Solve from the values in u, update u and return it.

        As in DOLFINx, check `solver.getConvergedReason() > 0`, or set the PETSc option
        `snes_error_if_not_converged`.
        """
        fem_petsc.assign(self._u, self._x)
        with self._solving():
            self._snes.solve(None, self._x)
        nested = self._x.getType() == PETSc.Vec.Type.NEST
        for part in self._x.getNestSubVecs() if nested else [self._x]:
            part.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        fem_petsc.assign(self._x, self._u)
        return self._u

    def explain(self) -> str:
        """The Hadamard form that was derived, with the weights of each operator."""
        return explain(self._plan)

    @property
    def statistics(self) -> Statistics:
        """Where the time has gone so far."""
        count = self._callbacks.evaluator.integrations
        return Statistics(**self._seconds, integrations=count)  # type: ignore[arg-type]

    def __del__(self) -> None:
        for item in getattr(self, "_owned", []):
            if item is not None:
                item.destroy()

    @property
    def solver(self) -> PETSc.SNES:
        """The SNES."""
        return self._snes

    @property
    def A(self) -> PETSc.Mat:
        """The Jacobian matrix."""
        return self._callbacks.A.matrix

    @property
    def P_mat(self) -> PETSc.Mat | None:
        """The preconditioner matrix, if P was given."""
        return self._callbacks.P and self._callbacks.P.matrix

    @property
    def b(self) -> PETSc.Vec:
        """The residual vector."""
        return self._b

    @property
    def x(self) -> PETSc.Vec:
        """The solution vector. It does not share memory with u."""
        return self._x

    @property
    def u(self) -> Any:
        """The solution Function or Functions."""
        return self._u
