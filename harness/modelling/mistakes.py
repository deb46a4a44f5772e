"""Name the true cause when a case and its mesh do not go together."""

from collections.abc import Mapping

import numpy as np

from harness.errors import InputError
from harness.modelling.domain import Domain, bounding_box
from harness.modelling.mesh_quality import place
from harness.modelling.model import Model, Point
from harness.modelling.parameters import Value
from harness.modelling.probes import inside

# What DOLFINx says when it is given an integer in the place of a real number.
_INTEGER_ERRORS = ("Unsupported dtype", "must have a dtype attribute")


def integer_advice(error: Exception, parameters: Mapping[str, Value], line: str) -> str | None:
    """What to change if DOLFINx has refused an integer in this `line` of a case, or else None."""
    if not any(text in str(error) for text in _INTEGER_ERRORS):
        return None
    words = "".join(c if c.isalnum() or c == "_" else " " for c in line).split()
    whole = {name: value for name, value in parameters.items() if type(value) is int}
    if named := [name for name in whole if name in words]:
        return (
            f"DOLFINx needs a real number here, and {named[0]} is an integer because its default "
            f"is. Write the default with a decimal point, as in {named[0]}={whole[named[0]]}.0"
        )
    return (
        "DOLFINx needs real numbers here, and was given an integer or a plain list. Write 1.0 for "
        "1, also in the defaults of parameters, and use a NumPy array of floats for a vector"
    )


def require_points_inside(model: Model) -> None:
    """Refuse a quantity whose Point is in no cell. All ranks must call this."""
    for name, point in model.quantities.items():
        if isinstance(point, Point):
            mesh = point.function.function_space.mesh
            if not inside(mesh, [point.x])[0]:
                low, high = (place(each[: mesh.geometry.dim]) for each in bounding_box(mesh))
                raise InputError(
                    f"the quantity {name!r} is at {place(np.array(point.x))}, which is outside "
                    f"the mesh. The mesh lies between {low} and {high}; move the Point into a cell"
                )


def require_flat(domain: Domain, case: str, file: str) -> None:
    """Refuse a curve or a surface, on which the bundled cases' exact solutions do not hold."""
    if domain.mesh.geometry.dim > domain.dim:
        raise InputError(
            f"{case} needs a mesh that fills its first {domain.dim} coordinates, and {file} "
            f"{domain.embedding}. {domain.embedding_advice}. To solve on it as it is, write a "
            "case of your own: see `python -m harness new`"
        )


def size_advice(domain: Domain, case: str, factor: float) -> str | None:
    """What to do if the mesh is not within `factor` of the size that the bundled cases assume."""
    low, high = (each[: domain.dim] for each in domain.bounds())
    width, distance = np.max(high - low), np.max(np.abs(low + high)) / 2
    if 1 / factor <= width <= factor and distance <= factor:
        return None
    return (
        f"{case} is set up for a domain of about unit size near the origin, and this mesh reaches "
        f"from {place(low)} to {place(high)}. On it the solution may be unresolved or trivial, or "
        "may not exist. Scale the mesh to unit size, or write a case for its units"
    )
