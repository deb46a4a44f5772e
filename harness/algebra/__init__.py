"""The paper's algebra: Hadamard and SJT products, and formulations written with them."""

from typing import TYPE_CHECKING

from harness.lazy import exports

if TYPE_CHECKING:
    from harness.algebra.expression import unknown
    from harness.algebra.formulation import Formulation
    from harness.algebra.products import (
        hadamard_function,
        hadamard_power,
        hadamard_product,
        sjt_post,
        sjt_pre,
    )

__all__, __getattr__ = exports(
    __name__,
    {
        "algebra.expression": "unknown",
        "algebra.formulation": "Formulation",
        "algebra.products": "hadamard_function hadamard_power hadamard_product sjt_post sjt_pre",
    },
)
