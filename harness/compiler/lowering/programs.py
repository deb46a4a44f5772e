"""Lower a plan to the programs that the kernel generators take."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from harness.algebra.calculus import rewrite, substitute
from harness.algebra.expression import ZERO, Expression, symbol, symbols_of, total
from harness.algebra.structure import largest, separate
from harness.compiler.analysis.plan import Integrated, Plan
from harness.compiler.analysis.terminals import GEOMETRY, has_role
from harness.compiler.analysis.terms import Region, Rule, Term, default_rule
from harness.compiler.codegen.cells import CellProgram, Integrand
from harness.compiler.codegen.rows import RowProgram
from harness.compiler.lowering.tables import WEIGHT
from harness.compiler.symbols import (
    COORDINATES,
    JACOBIAN,
    RESIDUAL,
    Entry,
    Field,
    MatrixRow,
    Operand,
    Stored,
    VectorRow,
)

# When a cell program runs: once; when Functions or Constants change; or at each iteration.
ONCE, INPUTS, PRECONDITIONER = "once", "inputs", "preconditioner"
_MOST_STORED = (
    2048  # doubles for each cell; above this, geometry is cheaper to compute than to keep
)


@dataclass(frozen=True)
class Site:
    stage: str
    region: Region
    rule: Rule


def _is_geometry(leaf: Any) -> bool:
    if isinstance(leaf, Entry):
        return leaf.table != WEIGHT
    return isinstance(leaf, Operand) and leaf.array == COORDINATES


def _varies(node: Expression) -> bool:
    return any(leaf.varying for leaf in node.symbols)


def _one_sided(field: Field) -> Field:
    return replace(field, dofs=replace(field.dofs, side=0))


class Programs:
    """`cells` and `rows` are all the code that a plan needs."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.fields = plan.pullback.fields()
        self.cells: dict[Site, CellProgram] = {}
        # The fields that each output reaches, and whether its rows sum to zero there.
        self._reach: dict[str, dict[tuple[Field, ...], bool]] = {}
        self._stored: dict[Any, Stored] = {}

        self.changing = [k for k, vector in enumerate(plan.vectors) if not _on_mesh_alone(vector)]
        once = [(f"matrix{k}", t) for k, matrix in enumerate(plan.matrices) for t in matrix.terms]
        inputs: list[tuple[str, Term]] = []
        for k, vector in enumerate(plan.vectors):
            (inputs if k in self.changing else once).extend((f"vector{k}", t) for t in vector.terms)
        self._add(ONCE, self._on_shared_rules(once))
        self._add(INPUTS, self._on_shared_rules(inputs))
        self._add(RESIDUAL, ((RESIDUAL, term) for term in plan.residual))
        self._add(JACOBIAN, ((JACOBIAN, term) for term in plan.jacobian))
        self._add(PRECONDITIONER, ((JACOBIAN, term) for term in plan.preconditioner or []))
        for site, program in list(self.cells.items()):
            if site.stage != ONCE:
                self._store_geometry(site, program)
        self.rows = [self._row_program(field) for field in self.fields]

    def _on_shared_rules(self, terms: list[tuple[str, Term]]) -> list[tuple[str, Term]]:
        """Terms that are integrated exactly share the cheapest rule that serves them all."""
        pullback, needed = self.plan.pullback, {}  # type: ignore[var-annotated]
        for _, term in terms:
            if self.plan.is_exact(term):
                degree = int(pullback.exact_degree(term))
                needed[term.region] = max(degree, needed.get(term.region, 0))
        rules = {r: default_rule(pullback.terminals.mesh, r.kind, d) for r, d in needed.items()}
        return [
            (k, replace(t, rule=rules[t.region]) if self.plan.is_exact(t) else t) for k, t in terms
        ]

    def _program(self, site: Site) -> CellProgram:
        return self.cells.setdefault(site, CellProgram(len(site.rule.weights)))

    def _add(self, stage: str, terms: Iterable[tuple[str, Term]]) -> None:
        for output, term in terms:
            for key, value in self.plan.pullback.integrand(term).items():
                outputs = self._program(Site(stage, term.region, term.rule)).outputs
                integrand = outputs.setdefault(output, {})
                integrand[key] = integrand.get(key, ZERO) + value
                reach, fields = (
                    self._reach.setdefault(output, {}),
                    tuple(_one_sided(o.field) for o in key),
                )
                reach[fields] = reach.get(fields, True) and key[-1].table.balanced

    def _store_geometry(self, site: Site, program: CellProgram) -> None:
        """Replace what depends on the mesh alone by values that a ONCE program stores."""
        places: list[tuple[Integrand, Any]] = [(i, k) for i in program.outputs.values() for k in i]
        plain = [integrand[key] for integrand, key in places]

        def geometry(values: list[Expression]) -> list[Expression]:
            found = largest(values, _is_geometry)
            return [n for n in found if any(isinstance(leaf, Operand) for leaf in n.symbols)]

        def cost(values: list[Expression]) -> int:
            return sum(program.points if _varies(node) else 1 for node in geometry(values))

        # Multiplying out often needs less: |J| K Kᵀ has six entries, where K and |J| have ten.
        expanded = [
            total(i * o for i, o in parts.items()) for parts in separate(plain, _is_geometry)
        ]
        values = min(plain, expanded, key=cost)
        if cost(values) > _MOST_STORED:
            return
        new = {node: symbol(self._store(site, node)) for node in geometry(values)}
        for (integrand, key), value in zip(places, rewrite(values, new), strict=True):
            integrand[key] = value

    def _store(self, site: Site, node: Expression) -> Stored:
        varying = _varies(node)
        key = site.region, site.rule if varying else None, node
        if key not in self._stored:
            stored = self._stored[key] = Stored(f"geometry{len(self._stored)}", varying)
            sites = [s for s in self.cells if (s.stage, s.region) == (ONCE, site.region)]
            home = sites[0] if sites and not varying else replace(site, stage=ONCE)
            self._program(home).stores[stored] = node
        return self._stored[key]

    def _row_program(self, field: Field) -> RowProgram:
        def columns(k: int) -> dict[Field, bool]:
            if not self.plan.matrices[k].terms:
                return {field: False}
            blocks = sorted(self._reach.get(f"matrix{k}", {}).items())
            return {column: balanced for (row, column), balanced in blocks if row == field}

        def vanishes(leaf: Any) -> bool:
            if isinstance(leaf, VectorRow):
                return (field,) not in self._reach.get(f"vector{leaf.index}", ())
            return isinstance(leaf, MatrixRow) and not columns(leaf.index)

        function = self.plan.rows.get(None, ZERO) + self.plan.rows.get(field, ZERO)
        (function,) = substitute(
            [function], dict.fromkeys(filter(vanishes, function.symbols), ZERO)
        )
        blocks: dict[Field, dict[int, bool]] = {}
        for leaf in symbols_of([function]):
            for column, balanced in (
                columns(leaf.index).items() if isinstance(leaf, MatrixRow) else []
            ):
                blocks.setdefault(column, {})[leaf.index] = balanced
        return RowProgram(field, function, blocks)


def _on_mesh_alone(integrated: Integrated) -> bool:
    return all(has_role(leaf, GEOMETRY) for leaf in integrated.symbols)
