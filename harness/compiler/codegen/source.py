"""What the cell and row generators share: a C function under construction."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from harness.algebra.expression import Expression, walk
from harness.compiler.symbols import Scalar

SCALARS = "scalars"


def _literal(value: float) -> str:
    if math.isnan(value):
        return '__builtin_nan("")'
    return repr(value).replace("inf", "__builtin_inf()")


def _power(base: str, exponent: float) -> str | None:
    """Small whole and half powers without a call."""
    if abs(exponent) > 8 or not (2 * exponent).is_integer():
        return None
    factors = [base] * int(abs(exponent)) + [f"v_sqrt({base})"] * (not exponent.is_integer())
    return " * ".join(factors) if exponent > 0 else f"1.0 / ({' * '.join(factors)})"


class Kernel:
    """`void name(long n, const int *list, void **p)`: a loop over n batches, or those in `list`.

    `arguments` holds a key for each pointer in p; the caller binds the arrays.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.arguments: list[Any] = []
        self.helpers: dict[str, str] = {}
        self._head: list[str] = []
        self._body: list[str] = []
        self._names: dict[Expression, str] = {}

    def pointer(self, key: Any, ctype: str) -> str:
        if key not in self.arguments:
            index = len(self.arguments)
            self._head.append(f"{ctype} *restrict p{index} = p[{index}];")
            self.arguments.append(key)
        return f"p{self.arguments.index(key)}"

    def add(self, *lines: str) -> None:
        self._body.extend(lines)

    def compute(self, roots: Iterable[Expression], read: Callable[[Any], str]) -> list[str]:
        """Emit what `roots` still need, and return their variables. `read` emits a symbol."""
        roots = list(roots)
        names = self._names
        for node in walk(roots, stop=names.__contains__):
            if node in names:
                continue
            args = [names[arg] for arg in node.args]
            if node.op == "number":
                code = f"SPLAT({_literal(node.value)})"
            elif isinstance(node.value, Scalar):
                code = f"SPLAT({self.pointer(SCALARS, 'const double')}[{node.value.index}])"
            elif node.op == "symbol":
                code = read(node.value)
            elif node.op in ("add", "mul"):
                code = (" + " if node.op == "add" else " * ").join(args)
            else:
                plain = node.op == "pow" and node.args[1].op == "number"
                short = _power(args[0], node.args[1].value) if plain else None
                code = short or f"v_{node.op}({', '.join(args)})"
            names[node] = f"t{len(names)}"
            invariant = all(isinstance(s, Scalar) for s in node.symbols)
            (self._head if invariant else self._body).append(f"const vec {names[node]} = {code};")
        return [names[root] for root in roots]

    def source(self) -> str:
        helpers = [f"static void {name}{text}" for text, name in self.helpers.items()]
        return "\n".join(
            [
                *helpers,
                f"void {self.name}(long n, const int *list, void **p) {{",
                *self._head,
                "for (long k = 0; k < n; k++) {",
                "const long b = list ? list[k] : k;",
                *self._body,
                "}}\n",
            ]
        )
