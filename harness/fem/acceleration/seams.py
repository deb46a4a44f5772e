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

from harness.fem.acceleration.ledger import Ledger
from harness.fem.compiled_forms import Source, remember

if TYPE_CHECKING:
    from harness.assembly.forms import FormAssembler

type Packed = Mapping[tuple[fem.IntegralType, int], np.ndarray]

_PACKED = "the program passes its own packed coefficients or constants"
_DOLFINX = str(Path(dolfinx.__file__).parent)


class _Unpacked:
    """Stands for the coefficients of a form, which DOLFINx was about to pack."""

    def __init__(self, form: fem.Form) -> None:
        self.form = form


def _unpacked(forms: fem.Form | Sequence[fem.Form] | None) -> object:
    if isinstance(forms, Sequence):
        return list(map(_unpacked, forms))
    return {} if forms is None else _Unpacked(forms)


def _packed(coefficients: _Unpacked | Packed | None) -> Packed | None:
    is_token = isinstance(coefficients, _Unpacked)
    return fem.pack_coefficients(coefficients.form) if is_token else coefficients  # type: ignore[union-attr,return-value]


def _obstacle(form: fem.Form, constants: np.ndarray | None, coefficients: object) -> str | None:
    """The kernels read the Functions and Constants themselves, so other values rule them out."""
    if not (coefficients is None or isinstance(coefficients, _Unpacked)):
        return _PACKED
    if constants is None or np.asarray(constants).tobytes() == fem.pack_constants(form).tobytes():
        return None
    return _PACKED


def _caller(frame: FrameType) -> str:
    """The line outside DOLFINx that has led to a frame."""
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_DOLFINX):
        frame = frame.f_back
    return f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno}"


def _held(
    bcs: Sequence[cpp.fem.DirichletBC_float64], V: cpp.fem.FunctionSpace_float64
) -> list[np.ndarray]:
    return [bc.dof_indices()[0] for bc in bcs if V.contains(bc.function_space)]


class Seams:
    """Making one replaces DOLFINx's functions, and `close` puts them back.

    While a later one is open, it takes the place of this one.
    """

    _open: list["Seams"] = []
    _originals: dict[str, Callable[..., object]] = {}

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._matrix: PETSc.Mat | None = (
            None  # the one that is being assembled, with all its blocks
        )
        if not Seams._open:
            Seams._originals = {name: getattr(home, name) for home, name, _ in self._replacements()}
            Seams._originals["dispatched"] = fem_petsc.assemble_matrix.dispatch(PETSc.Mat)
        Seams._open.append(self)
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
        Seams._open.remove(self)
        self._ledger.close()
        if Seams._open:
            Seams._open[-1]._install()
            return
        for home, name, _ in self._replacements():
            setattr(home, name, Seams._originals[name])
        fem_petsc.assemble_matrix.register(PETSc.Mat, Seams._originals["dispatched"])

    def _assemble_vector(
        self,
        b: np.ndarray,
        L: fem.Form,
        constants: np.ndarray | None = None,
        coeffs: _Unpacked | Packed | None = None,
    ) -> np.ndarray:
        original = Seams._originals["_assemble_vector_array"]
        if not isinstance(L, fem.Form) or L.rank != 1:
            return original(b, L, constants, _packed(coeffs))  # type: ignore[return-value]
        self._ledger.assemble(
            L,
            "assembly",
            lambda: original(b, L, constants, _packed(coeffs)),
            lambda assembler: assembler.add_vector(b),
            _obstacle(L, constants, coeffs) or _unfit(b, L, 0),
        )
        return b

    def _apply_lifting(
        self,
        b: np.ndarray,
        a: Sequence[fem.Form | None],
        bcs: Sequence[Sequence[fem.DirichletBC]],
        x0: Sequence[np.ndarray] | None = None,
        alpha: float = 1,
        constants: Sequence[np.ndarray] | None = None,
        coeffs: Sequence[_Unpacked | Packed] | None = None,
    ) -> None:
        original = Seams._originals["_apply_lifting"]
        if len(a) != len(bcs) or (x0 and len(x0) != len(a)):  # DOLFINx names the mistake
            original(b, a, bcs, x0, alpha, constants, list(map(_packed, coeffs or [])) or None)
            return
        for j, form in enumerate(a):
            if form is None or not len(bcs[j]):
                continue
            start = x0[j] if x0 else None
            given = [None if each is None else each[j] for each in (constants, coeffs)]

            def by_dolfinx(form: fem.Form = form, j: int = j) -> None:
                packed = [_packed(coeffs[j])] if coeffs else None
                original(
                    b, [form], [bcs[j]], x0 and [x0[j]], alpha, constants and [constants[j]], packed
                )

            obstacle = _obstacle(form, *given) or _unfit(b, form, 0)  # type: ignore[arg-type]
            self._ledger.assemble(
                form,
                "lifting",
                by_dolfinx,
                functools.partial(_lift, b=b, bcs=bcs[j], x0=start, alpha=alpha),
                obstacle or (None if start is None else _unfit(start, form, 1)),
            )

    def _assemble_matrix(self, A: PETSc.Mat, *arguments: object, **options: object) -> PETSc.Mat:
        outer, self._matrix = self._matrix, A
        try:
            if (storage := sys.modules.get("harness.assembly.storage")) and A.assembled:
                storage.Storage.of(A)  # notes its layout, before a first block unsettles it
            return Seams._originals["dispatched"](A, *arguments, **options)
        finally:
            self._matrix = outer

    def _assemble_block(self, block: PETSc.Mat, *arguments: object, **options: object) -> None:
        original, A = Seams._originals["assemble_matrix"], self._matrix
        if len(arguments) < 4 or not isinstance(token := arguments[2], _Unpacked) or A is None:
            self._count_packed(functools.partial(original, block, *arguments, **options), arguments)
            return
        compiled, constants, _, bcs, *rest = arguments
        form, kind = token.form, A.getType()

        def by_kernels(assembler: "FormAssembler") -> None:
            assembler.add_matrix(A, block, *(_held(bcs, V) for V in form.function_spaces))  # type: ignore[arg-type]

        self._ledger.assemble(
            form,
            "assembly",
            lambda: original(block, compiled, constants, _packed(token), bcs, *rest),
            by_kernels,
            _obstacle(form, constants, token)  # type: ignore[arg-type]
            or (None if kind in ("seqaij", "mpiaij") else f"the matrix is {kind}, not AIJ"),
        )

    def _count_packed(self, call: Callable[[], object], arguments: Sequence[object]) -> None:
        """A matrix with the program's own coefficients. Its form is known if DOLFINx has called."""
        names = sys._getframe(2).f_locals if sys._getframe(2).f_globals is vars(fem_petsc) else {}
        form = names.get("a_sub") or names.get("a")
        if isinstance(form, fem.Form):
            self._ledger.assemble(form, "assembly", call, lambda _: None, _PACKED)
        else:
            call()


def _lift(assembler: "FormAssembler", **arguments: object) -> None:
    assembler.lift(**arguments)  # type: ignore[arg-type]


def _unfit(array: np.ndarray, form: fem.Form, axis: int) -> str | None:
    """The kernels index a plain array of doubles, with the ghosts of one of the form's spaces."""
    known = vars(form)
    if "_harness_sizes" not in known:
        dofmaps = [V.dofmaps[0] for V in form.function_spaces]
        known["_harness_sizes"] = [
            (d.index_map.size_local + d.index_map.num_ghosts) * d.index_map_bs for d in dofmaps
        ]
    fits = array.shape == (known["_harness_sizes"][axis],) and array.flags.c_contiguous
    return None if fits else "the vector does not have the layout of the form's space"


def _pack_coefficients(form: fem.Form | Sequence[fem.Form] | None) -> object:
    """Only DOLFINx's own assembly gets tokens. Anyone else who calls this gets the values."""
    if sys._getframe(1).f_globals is vars(fem_petsc):
        return _unpacked(form)
    return fem.pack_coefficients(form)


def _remembering_init(self: fem.Form, *arguments: object, **options: object) -> None:
    """`fem.form` drops the UFL form, so take it from that function's variables."""
    Seams._originals["__init__"](self, *arguments, **options)
    frame = sys._getframe(1)
    if frame.f_globals is vars(fem.forms) and frame.f_code.co_name == "_form":
        names = frame.f_locals
        maps = names["entity_maps"]
        remember(
            self,
            Source(
                names["form"], maps and list(maps), names["jit_options"], f"from {_caller(frame)}"
            ),
        )
