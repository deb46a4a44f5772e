"""Every public name is documented in full, and docs/api.md says what the docstrings say."""

import ast
import runpy
import textwrap

import harness
import harness.algebra

from helpers import ROOT

SCRIPT = runpy.run_path(str(ROOT / "docs" / "make_api.py"))


def gaps(item, is_constructed=True):
    """What the docstring of a class, a function or a property leaves out."""
    if item.docstring is None:
        return ["a docstring"]
    sections = {each.kind.value: each.value for each in item.docstring.parse(warnings=False)}
    listed = [*sections.get("parameters", []), *sections.get("attributes", [])]
    named = {each.name.lstrip("*") for each in listed}
    wanted = SCRIPT["parameters"](item) if is_constructed else []
    missing = [each.name for each in wanted if each.name not in named]
    has_result = item.is_function and str(item.returns) != "None"
    if has_result and not {"returns", "yields"} & set(sections):
        missing.append("Returns")
    constructors = [item.members.get(name) for name in ("__init__", "__post_init__")]
    bodies = [each for each in constructors if each and each.lineno] if item.is_class else [item]
    nodes = [node for each in bodies for node in ast.walk(ast.parse(textwrap.dedent(each.source)))]
    if any(isinstance(node, ast.Raise) for node in nodes) and "raises" not in sections:
        missing.append("Raises")
    return missing


def test_every_public_name_documents_its_parameters_result_and_errors():
    items = SCRIPT["public"]()
    assert {*harness.__all__, *harness.algebra.__all__} <= {item.name for item in items.values()}
    found = {name: gaps(item, is_constructed="." in name) for name, item in items.items()}
    found |= {m.path: gaps(m) for item in items.values() for m in SCRIPT["members"](item)}
    assert {name: missing for name, missing in found.items() if missing} == {}


def test_the_reference_is_current():
    is_current = (ROOT / "docs" / "api.md").read_text(encoding="utf-8") == SCRIPT["reference"]()
    assert is_current, "run `python docs/make_api.py`"
