"""Generate and compile the kernels of a plan, on one rank."""

from collections.abc import Sequence
from pathlib import Path

from harness.compiler.analysis.plan import Plan
from harness.compiler.cache import Library
from harness.compiler.codegen.cells import CellKernel
from harness.compiler.codegen.rows import row_kernel
from harness.compiler.lowering.programs import Programs
from harness.parallel import root_first


class Compiled:
    def __init__(self, plan: Plan, flags: Sequence[str], cache: Path) -> None:
        self.plan, self.programs = plan, Programs(plan)
        self.cells = {
            site: CellKernel(f"{site.stage}{i}", program)
            for i, (site, program) in enumerate(self.programs.cells.items())
        }
        self.rows = row_kernel(self.programs.rows)
        kernels = [*self.cells.values(), self.rows]
        # The other ranks find the library in the cache, unless their disk or CPU differs.
        comm = plan.pullback.terminals.mesh.comm
        self.library = root_first(comm, lambda: Library(kernels, flags, cache))
