"""The sentences under a table follow from its numbers."""

import dataclasses

import pytest

import harness
from harness.records.schema import Errors
from harness.report.summary import summarise


@pytest.fixture(scope="module")
def record():
    return harness.run("sine", methods=["galerkin", "averaged"])


def said(record, *changes):
    runs = [dataclasses.replace(r, **c) for r, c in zip(record.runs, changes, strict=True)]
    return " ".join(summarise(dataclasses.replace(record, runs=runs))[1])


@pytest.mark.parametrize(
    ("galerkin", "averaged", "expected"),
    [
        (1e-3, 1.001e-3, "averaged has the error of galerkin."),
        (1e-9, 1.5e-9, "averaged has 1.5 times the error of galerkin."),
        (1e-15, 4e-15, "averaged has reached round-off, as galerkin has."),
    ],
)
def test_errors_are_compared_by_their_ratio(record, galerkin, averaged, expected):
    assert expected in said(record, *({"errors": Errors(l2=e)} for e in (galerkin, averaged)))


@pytest.mark.parametrize(("total", "above"), [(0.7, True), (0.9, False)])
def test_a_speed_up_above_the_ceiling_is_explained(record, total, above):
    seconds = (
        dataclasses.replace(record.runs[0].seconds, total=whole, linear_solve=0.8 * whole)
        for whole in (1.0, total)
    )
    assert ("above that ceiling" in said(record, *({"seconds": s} for s in seconds))) == above


def test_an_order_that_rounds_to_zero_has_no_sign():
    record = harness.run("beam", cells=[64, 128], methods=["literal"])
    table, sentences = summarise(record)
    assert -0.005 < record.orders["literal"].l2 < 0
    assert "-0.00" not in table.markdown() and "its L2 order is 0.00." in sentences[0]
