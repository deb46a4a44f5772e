"""Have DOLFINx's own assemblers make the matrices and vectors of a Hadamard form."""

import time
from collections.abc import Mapping

import numpy as np
from dolfinx import fem, la

from harness.assembly.as_ufl import term_as_ufl
from harness.assembly.pattern import SharedPattern
from harness.compiler.hadamard import HadamardForm, Term
from harness.compiler.statement import Statement
from harness.compiler.symbols import Array, Role

type _Spaces = tuple[int, ...]


def was_compiled(form: fem.Form) -> bool:
    """FFCx returns the C code only of a form that it did not find in its cache."""
    return bool(form.code and form.code[1])


class Extraction:
    """Compiles the forms with FFCx. `compile_seconds` is the time of those that were not cached.

    Each quadrature rule gets a form of its own: FFCx 0.11 can get the sum of a one-point rule and
    another rule wrong.
    """

    def __init__(
        self, statement: Statement, form: HadamardForm, jit_options: Mapping[str, object] | None
    ) -> None:
        self.compile_seconds = 0.0
        self._forms: dict[Array, list[tuple[_Spaces, fem.Form]]] = {}
        for role, items in ((Role.MATRIX, form.matrices), (Role.VECTOR, form.vectors)):
            for k, item in enumerate(items):
                groups: dict[tuple[_Spaces, object], list[Term]] = {}
                for term in item.terms:
                    for spaces in dict.fromkeys(
                        tuple(o.index for o in key) for key in term.entries
                    ):
                        groups.setdefault((spaces, (term.rule, term.region)), []).append(term)
                forms = self._forms[Array(role, k)] = []
                for (spaces, _), terms in groups.items():
                    start = time.perf_counter()
                    written = sum(term_as_ufl(statement, term, spaces) for term in terms)
                    compiled = fem.form(written, jit_options=dict(jit_options or {}))
                    self.compile_seconds += (time.perf_counter() - start) * was_compiled(compiled)
                    forms.append((spaces, compiled))

    def add_to(self, pattern: SharedPattern, arrays: Mapping[Array, np.ndarray]) -> None:
        """Add what this rank's cells give. The ghost entries are left for the caller to send."""
        layout = pattern.layout
        # Forms that run over the same entities have one sparsity pattern, which is costly to make.
        blanks: dict[object, tuple[la.MatrixCSR, np.ndarray | None, np.ndarray]] = {}
        for array, out in arrays.items():
            for spaces, form in self._forms[array]:
                if array.role == Role.VECTOR:
                    values = fem.assemble_vector(form).array
                    out[layout.index(spaces[0], np.arange(len(values)))] += values
                    continue
                (kind,) = form.integral_types
                entities = (
                    form._cpp_object.domains(kind, k) for k in range(form.num_integrals(kind, 0))
                )
                key = spaces, kind, tuple(each.tobytes() for each in entities)
                if key not in blanks:
                    blank = fem.create_matrix(form, la.BlockMode.expanded)
                    blanks[key] = blank, *_places(blank, pattern, spaces)
                matrix, kept, slots = blanks[key]
                matrix.data[:] = 0.0
                fem.assemble_matrix(matrix, form)
                if kept is None:
                    out += matrix.data
                else:
                    out[slots] += matrix.data[kept]


def _places(
    matrix: la.MatrixCSR, pattern: SharedPattern, spaces: _Spaces
) -> tuple[np.ndarray | None, np.ndarray]:
    """The entries that this rank's cells can reach, and their slots; None if those are all."""
    layout, (i, j) = pattern.layout, spaces
    alone = len(layout.blocks) == 1 and layout.comm.size == 1
    if alone and np.array_equal(matrix.indptr, pattern.indptr):  # ours is never the smaller one
        return None, pattern.indices
    local = sum(part.stop - part.start for part in layout.blocks[j])
    kept = np.flatnonzero(matrix.indices < local)
    rows = np.searchsorted(matrix.indptr, kept, side="right") - 1
    return kept, pattern.find(layout.index(i, rows), layout.index(j, matrix.indices[kept]))
