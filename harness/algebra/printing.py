"""Expressions as text in the paper's notation."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence

from harness.algebra.expression import Expression, walk

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_COMPARISONS = {"lt": "<", "le": "≤", "eq": "="}
_LONG = 48  # characters; a longer piece that is used twice gets a name


def typeset(
    roots: Sequence[Expression],
    name: Callable[[Hashable], str],
    is_scalar: Callable[[Hashable], bool],
) -> tuple[list[str], list[str]]:
    """The text of each root, and the definitions of the long pieces that are used twice."""
    order = walk(roots)
    uses = Counter(arg for node in order for arg in node.args)
    texts: dict[Expression, tuple[str, int]] = {}
    definitions: list[str] = []

    def wrap(node: Expression, level: int) -> str:
        text, own = texts[node]
        return text if own >= level else f"({text})"

    def scalar(node: Expression) -> bool:
        return all(map(is_scalar, node.symbols))

    def product(a: Expression, b: Expression) -> str:
        if a.value == -1:
            return "−" + wrap(b, _PRODUCT)
        right = wrap(b, _ATOM if texts[b][0].startswith("−") else _PRODUCT)
        return wrap(a, _PRODUCT) + (" " if scalar(a) else " ∘ ") + right

    for node in order:
        mark = "" if scalar(node) else "°"
        if node.op == "number":
            text, level = f"{node.value:.6g}".replace("-", "−"), _ATOM
        elif node.op == "symbol":
            text, level = name(node.value), _ATOM
        elif node.op == "add":
            left, right = sorted((texts[a][0] for a in node.args), key=lambda t: t[0] == "−")
            text = f"{left} − {right[1:]}" if right[0] == "−" else f"{left} + {right}"
            level = _SUM
        elif node.op == "mul":
            factors = sorted(node.args, key=lambda arg: not scalar(arg))
            text, level = product(*factors), _PRODUCT
        elif node.op in ("div", "per"):
            text, level = f"{wrap(node.args[0], _PRODUCT)} / {wrap(node.args[1], _POWER)}", _PRODUCT
        elif node.op == "pow":
            text = f"{wrap(node.args[0], _ATOM)}{mark or '^'}{wrap(node.args[1], _ATOM)}"
            level = _POWER
        elif node.op in _COMPARISONS:
            left, right = (texts[arg][0] for arg in node.args)
            text, level = f"[{left} {_COMPARISONS[node.op]} {right}]", _ATOM
        else:
            text = f"{node.op}{mark}({', '.join(texts[arg][0] for arg in node.args)})"
            level = _ATOM
        if len(text) > _LONG and uses[node] > 1:
            definitions.append(f"t{len(definitions) + 1} = {text}")
            text, level = f"t{len(definitions)}", _ATOM
        texts[node] = text, level
    return [texts[root][0] for root in roots], definitions
