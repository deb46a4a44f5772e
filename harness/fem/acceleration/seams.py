"""The places where `dolfinx.fem.petsc` hands its work to C++, and what takes their place.

A program may have imported `assemble_vector` and the others by name before it calls `accelerate`,
so those functions stay as they are. What they look up when they run is replaced:

    pack_coefficients             gives a token, so that nothing is packed that we would not read
    _assemble_vector_array        one form into one array
    _apply_lifting                one row of forms into one array
    cpp.fem.petsc.assemble_matrix one form into one matrix, or into one block of it

DOLFINx's own code thus still handles blocks, nests, ghosts and the Dirichlet diagonal.
"""

import functools
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING

import dolfinx
import numpy as np
from dolfinx import cpp, fem
from dolfinx.fem import petsc as fem_petsc
from petsc4py import PETSc

from harness.fem.acceleration.ledger import Declined, Ledger
from harness.fem.compiled_forms import Source, flattened, remember

if TYPE_CHECKING:
    from harness.assembly.forms import FormAssembler

type Packed = Mapping[tuple[fem.IntegralType, int], np.ndarray]
type Coefficients = Packed | _Unpacked | None

_DOLFINX = str(Path(dolfinx.__file__).parent)
_PETSC_NAMES = vars(fem_petsc)
_originals: dict[str, Callable[..., object]] = {}
_open: list["Seams"] = []


class _Unpacked:
    """Stands for the coefficients of a form, which DOLFINx was about to pack."""

    def __init__(self, form: fem.Form) -> None:
        self.form = form


def _unpacked(forms: fem.Form | Sequence[fem.Form] | None) -> object:
    if isinstance(forms, fem.Form):
        return _Unpacked(forms)
    if isinstance(forms, Sequence):
        return list(map(_unpacked, forms))
    return fem.pack_coefficients(forms)


def _pack_coefficients(form: fem.Form | Sequence[fem.Form] | None) -> object:
    """Only DOLFINx's own assembly gets tokens. Anyone else who calls this gets the values."""
    if sys._getframe(1).f_globals is _PETSC_NAMES:
        return _unpacked(form)
    return fem.pack_coefficients(form)


def _packed(coefficients: Coefficients) -> Packed | None:
    if isinstance(coefficients, _Unpacked):
        return cpp.fem.pack_coefficients(coefficients.form._cpp_object)
    return coefficients


def _require_own_values(form: fem.Form, constants: np.ndarray | None, coeffs: Coefficients) -> None:
    """The kernels read the Functions and Constants themselves, so other values rule them out."""
    if not (coeffs is None or isinstance(coeffs, _Unpacked)):
        raise Declined("the program passes its own packed coefficients")
    if constants is not None:
        own = cpp.fem.pack_constants(form._cpp_object)
        if np.asarray(constants).tobytes() != own.tobytes():
            raise Declined("the program passes its own packed constants")


def _require_layout(array: np.ndarray | None, size: int) -> None:
    """The kernels index a plain array of doubles, with the ghosts of one of the form's spaces."""
    if array is not None and (array.shape != (size,) or not array.flags.c_contiguous):
        raise Declined("the vector does not have the layout of the form's space")


def _caller(frame: FrameType) -> str:
    """The file and line outside DOLFINx that have led to a frame."""
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_DOLFINX):
        frame = frame.f_back
    return f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno}"


def _remembering_init(self: fem.Form, *arguments: object, **options: object) -> None:
    """`fem.form` drops the UFL form, so take it from that function's variables."""
    _originals["__init__"](self, *arguments, **options)
    frame = sys._getframe(1)
    if frame.f_globals is vars(fem.forms) and frame.f_code.co_name == "_form":
        names = frame.f_locals
        maps, place = names["entity_maps"], f"from {_caller(frame)}"
        remember(self, Source(names["form"], maps and list(maps), names["jit_options"], place))


class Seams:
    """Making one replaces DOLFINx's functions, and `close` puts them back.

    While a later one is open, it takes the place of this one.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        # The matrix that is being assembled, with all its blocks, and their forms.
        self._matrix: tuple[PETSc.Mat, object] | None = None
        if not _open:
            _originals.update({name: getattr(home, name) for home, name, _ in self._replacements()})
            _originals["dispatched"] = fem_petsc.assemble_matrix.dispatch(PETSc.Mat)
        _open.append(self)
        self._install()

    def _replacements(self) -> list[tuple[object, str, Callable[..., object]]]:
        return [
            (fem.Form, "__init__", _remembering_init),
            (fem_petsc, "pack_coefficients", _pack_coefficients),
            (fem_petsc, "_assemble_vector_array", self._assemble_vector),
            (fem_petsc, "_apply_lifting", self._apply_lifting),
            (cpp.fem.petsc, "assemble_matrix", self._assemble_block),
        ]

    def _install(self) -> None:
        for home, name, replacement in self._replacements():
            setattr(home, name, replacement)
        fem_petsc.assemble_matrix.register(PETSc.Mat, self._assemble_matrix)

    def close(self) -> None:
        """Hand over to the latest one that is still open, or to DOLFINx."""
        _open.remove(self)
        self._ledger.close()
        if _open:
            _open[-1]._install()
            return
        for home, name, _ in self._replacements():
            setattr(home, name, _originals[name])
        fem_petsc.assemble_matrix.register(PETSc.Mat, _originals["dispatched"])

    def _assemble_vector(
        self,
        b: np.ndarray,
        L: fem.Form,
        constants: np.ndarray | None = None,
        coeffs: Coefficients = None,
    ) -> np.ndarray:
        def by_dolfinx() -> None:
            _originals["_assemble_vector_array"](b, L, constants, _packed(coeffs))

        def by_kernels(assembler: "FormAssembler") -> None:
            _require_own_values(L, constants, coeffs)
            _require_layout(b, assembler.sizes[0])
            if len(assembler.sizes) != 1:
                raise Declined("it is not a linear form")
            assembler.add_vector(b)

        if isinstance(L, fem.Form):
            self._ledger.assemble(L, "assembly", by_dolfinx, by_kernels)
        else:
            by_dolfinx()  # which names the mistake
        return b

    def _apply_lifting(
        self,
        b: np.ndarray,
        a: Sequence[fem.Form | None],
        bcs: Sequence[Sequence[fem.DirichletBC]],
        x0: Sequence[np.ndarray] | None = None,
        alpha: float = 1,
        constants: Sequence[np.ndarray] | None = None,
        coeffs: Sequence[Coefficients] | None = None,
    ) -> None:
        if len(a) != len(bcs) or (x0 and len(x0) != len(a)):  # DOLFINx names the mistake
            packed = coeffs and list(map(_packed, coeffs))
            _originals["_apply_lifting"](b, a, bcs, x0, alpha, constants, packed)
            return
        for j, form in enumerate(a):
            if form is not None and bcs[j]:
                start, values = x0[j] if x0 else None, coeffs[j] if coeffs else None
                numbers = None if constants is None else constants[j]
                self._lift(b, form, bcs[j], start, alpha, numbers, values)

    def _lift(
        self,
        b: np.ndarray,
        a: fem.Form,
        bcs: Sequence[fem.DirichletBC],
        x0: np.ndarray | None,
        alpha: float,
        constants: np.ndarray | None,
        coeffs: Coefficients,
    ) -> None:
        def by_dolfinx() -> None:
            compiled = a._cpp_object
            cpp.fem.apply_lifting(
                b,
                [compiled],
                [cpp.fem.pack_constants(compiled) if constants is None else constants],
                [cpp.fem.pack_coefficients(compiled) if coeffs is None else _packed(coeffs)],
                [[bc._cpp_object for bc in bcs]],
                [] if x0 is None else [x0],
                alpha,
            )

        def by_kernels(assembler: "FormAssembler") -> None:
            _require_own_values(a, constants, coeffs)
            _require_layout(b, assembler.sizes[0])
            _require_layout(x0, assembler.sizes[1])
            assembler.lift(b, bcs, x0, alpha)

        self._ledger.assemble(a, "lifting", by_dolfinx, by_kernels)

    def _assemble_matrix(
        self, A: PETSc.Mat, a: object, *arguments: object, **options: object
    ) -> PETSc.Mat:
        outer, self._matrix = self._matrix, (A, a)
        try:
            storage = not isinstance(a, fem.Form) and sys.modules.get("harness.assembly.storage")
            if storage and A.assembled:
                storage.Storage.of(A)  # notes its layout, before a first block unsettles it
            return _originals["dispatched"](A, a, *arguments, **options)
        finally:
            self._matrix = outer

    def _assemble_block(self, *arguments: object, **options: object) -> None:
        # With no matrix noted, the program itself has called the C++ function.
        add: Callable[..., object] = _originals["assemble_matrix"]
        if self._matrix is not None:
            add = functools.partial(self._add_block, *self._matrix)
        add(*arguments, **options)

    def _add_block(
        self,
        A: PETSc.Mat,
        forms: object,
        block: PETSc.Mat,
        compiled: cpp.fem.Form_float64,
        constants: np.ndarray,
        coeffs: Coefficients,
        bcs: Sequence[cpp.fem.DirichletBC_float64],
        unrolled: bool = False,
    ) -> None:
        def by_dolfinx() -> None:
            original = _originals["assemble_matrix"]
            original(block, compiled, constants, _packed(coeffs), bcs, unrolled)

        def by_kernels(assembler: "FormAssembler") -> None:
            _require_own_values(form, constants, coeffs)
            if (kind := A.getType()) not in ("seqaij", "mpiaij"):
                raise Declined(f"the matrix is {kind}, not AIJ")
            rows, columns = (
                [bc.dof_indices()[0] for bc in bcs if V.contains(bc.function_space)]
                for V in compiled.function_spaces
            )
            assembler.add_matrix(A, block, rows, columns)

        if isinstance(coeffs, _Unpacked):
            form = coeffs.form
        else:
            form = next(a for a in flattened(forms) if getattr(a, "_cpp_object", None) is compiled)
        self._ledger.assemble(form, "assembly", by_dolfinx, by_kernels)
