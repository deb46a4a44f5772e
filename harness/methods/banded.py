"""The direct solver of the 1D cases, as a PETSc preconditioner."""

from petsc4py import PETSc

from harness.fem import options_set

_BANDED = {"pc_type": "lu", "pc_factor_mat_ordering_type": "rcm"}
MUMPS = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
# A stable LU leaves |A x - b| at a few roundings of |A| |x|. A tiny pivot leaves far more.
_BACKWARD_ERROR = 1e-12


class BandedLU:
    """PETSc's own LU in the reverse Cuthill-McKee ordering, which makes a 1D matrix banded.

    That is several times quicker than MUMPS, but does not pivot. After a zero pivot, or one so
    small that it spoils the solution, MUMPS takes over for good. PETSc calls the methods.

    Attributes:
        fell_back: Whether MUMPS has taken over.
    """

    only_solves = True  # tells HadamardProblem that it changes none of the problem's inputs

    def __init__(self) -> None:
        self.fell_back = False
        self._lu: PETSc.PC | None = None

    def setUp(self, pc: PETSc.PC) -> None:  # noqa: N802
        """Factorise the matrix of `pc`."""
        self._matrix = pc.getOperators()[1]
        if self._lu is None:
            self._lu, self._gap = PETSc.PC().create(pc.comm), self._matrix.createVecLeft()
            self._lu.setOptionsPrefix("harness_banded_")
            self._size = self._matrix.norm(PETSc.NormType.INFINITY)
            with options_set("harness_banded_", MUMPS if self.fell_back else _BANDED):
                self._lu.setFromOptions()
        self._lu.setOperators(self._matrix)
        with options_set("harness_banded_", MUMPS if self.fell_back else {}):
            try:
                self._lu.setUp()
                failed = bool(self._lu.getFailedReason())
            except PETSc.Error:  # a diagonal entry that is not even stored
                if self.fell_back:
                    raise
                failed = True
        if failed and not self.fell_back:
            self._fall_back(pc)
        else:
            pc.setFailedReason(self._lu.getFailedReason())

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Solve A x = b."""
        assert self._lu is not None
        self._lu.apply(b, x)
        if not self.fell_back and not self._accurate(b, x):
            self._fall_back(pc)
            self._lu.apply(b, x)

    def _accurate(self, b: PETSc.Vec, x: PETSc.Vec) -> bool:
        self._matrix.mult(x, self._gap)
        self._gap.axpy(-1.0, b)
        gap, length = self._gap.norm(), x.norm()
        if not gap <= _BACKWARD_ERROR * self._size * length:
            self._size = self._matrix.norm(PETSc.NormType.INFINITY)  # it may have grown
        return bool(gap <= _BACKWARD_ERROR * self._size * length)

    def _fall_back(self, pc: PETSc.PC) -> None:
        self.fell_back, self._lu = True, None
        self.setUp(pc)
