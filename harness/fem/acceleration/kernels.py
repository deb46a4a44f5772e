"""A form that DOLFINx has compiled, on our kernels."""

import itertools

import numpy as np
from dolfinx import fem

from harness.assembly.binding import domains_of
from harness.assembly.forms import FormAssembler
from harness.assembly.storage import require_supported_petsc
from harness.compiler.artefact import Artefact, Options, Stage
from harness.compiler.cache import fetch
from harness.compiler.hadamard import Region
from harness.compiler.statement import Statement
from harness.errors import UnsupportedFormError
from harness.fem.compiled_forms import source_of, tag_places
from harness.fem.compiling import cache_folder, flags_of


def _refuse_mixed_rules(artefact: Artefact) -> None:
    """FFCx 0.11 can get such a sum wrong. A program's results must not change as it runs."""
    sites = [kernel.site for kernel in artefact.cells if kernel.site.stage != Stage.ONCE]
    for a, b in itertools.permutations(sites, 2):
        together = a.region.kind == b.region.kind and set(a.region.tags) & set(b.region.tags)
        if together and len(a.rule.points) == 1 < len(b.rule.points):
            raise UnsupportedFormError(
                f"{a.region} has both a one-point rule and another, and FFCx may not give their sum"
            )


def assembler_of(form: fem.Form, collective: bool) -> tuple[FormAssembler, float]:
    """Also gives the seconds of compiling. Unless `collective`, DOLFINx has assembled the form."""
    source = source_of(form)
    assert source is not None
    require_supported_petsc()
    if form.dtype != np.float64:
        raise UnsupportedFormError(f"its scalars are {form.dtype}, not float64")
    if form.rank != len(source.form.arguments()):
        raise UnsupportedFormError("it is compiled to give only its diagonal")
    statement = Statement.of_form(source.form, source.entity_maps)
    options = Options(flags=flags_of(source.jit_options))
    compiled, seconds = fetch(statement, options, cache_folder(source.jit_options))
    _refuse_mixed_rules(compiled.artefact)

    def entities(_: Statement, region: Region) -> list[np.ndarray]:
        """The compiled form's own, as the markers may have changed since."""
        places, kind = tag_places(form, region.kind), fem.IntegralType[region.kind]
        return [form._cpp_object.domains(kind, places[tag]) for tag in region.tags]

    permuted = form._cpp_object.needs_facet_permutations
    if collective and (
        permuted or any(V.element.needs_dof_transformations for V in statement.spaces)
    ):
        for mesh in statement.meshes:
            mesh.topology.create_entity_permutations()
    return FormAssembler(
        statement, compiled, domains_of(statement, compiled, entities), permuted
    ), seconds
