"""Reports are drawn from records alone, and keep a user's text as text."""

import csv
import dataclasses
import html.parser
import shutil

import pytest

import harness
from harness.names import METHODS
from harness.records import store
from harness.report.style import line
from harness.report.table import Number, Table

from helpers import DATA, ROOT, cli, python

NASTY = r'=<script>alert("$x^{$")</script>|\input{a}&%_*/'


def test_a_report_has_every_figure_and_table_without_dolfinx(tmp_path):
    for name in ("diffusion-study", "beam-sweep", "bench", "claims"):
        shutil.copy(ROOT / "results" / f"{name}.json", tmp_path)
    (tmp_path / "other.json").write_text("[1, 2]")
    done = python("-X", "importtime", "-m", "harness", "report", ".")
    assert "dolfinx" not in done.stderr and "mpi4py" not in done.stderr
    kinds = ["convergence", "work-precision", "speed-up", "solutions", "errors", "newton", "time"]
    expected = {
        f"{stem}.{suffix}"
        for stem in [*(f"diffusion-{k}" for k in kinds), "beam-sweep-branch"]
        for suffix in ("png", "pdf", "svg")
    }
    expected |= {f"diffusion-table.{suffix}" for suffix in ("csv", "md", "tex")} | {
        "bench.md",
        "claims.md",
    }
    assert expected <= {path.name for path in (tmp_path / "report").iterdir()}
    page = (tmp_path / "report" / "index.html").read_text()
    assert (
        page.count('src="data:image/svg+xml') == page.count("src=") == 8
        and "http" not in page.split("base64")[0]
    )
    rows = list(csv.DictReader((tmp_path / "report" / "diffusion-table.csv").open()))
    assert (
        float(rows[0]["L2 error"])
        == store.load(tmp_path / "diffusion-study.json").runs[0].errors.l2
    )


def test_runs_on_different_meshes_join_to_a_study(tmp_path):
    for cells in (16, 8):
        store.save(harness.run("slab", cells=cells, methods="averaged"), tmp_path)
    cli("report", ".")
    rows = list(csv.DictReader((tmp_path / "report" / "slab-table.csv").open()))
    assert [row["cells"] for row in rows] == ["8", "16"] and float(
        rows[1]["L2 order"]
    ) == pytest.approx(2, abs=0.05)


def test_a_users_text_stays_text(tmp_path):
    record = store.load(DATA / "record-v1.json")
    runs = [dataclasses.replace(record.runs[0], method=NASTY, quantities={NASTY: 1.0})]
    store.save(
        dataclasses.replace(record, case=f"../../{NASTY}", parameters={NASTY: NASTY}, runs=runs),
        tmp_path,
    )
    cli("report", ".")
    tags, texts = set(), []
    parser = html.parser.HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed((tmp_path / "report" / "index.html").read_text())
    assert "script" not in tags and NASTY in texts
    assert len(list(tmp_path.glob("report/*.png"))) == 4


def test_tables_escape_text_and_keep_numbers():
    table = Table("a\n\\b", ["name", "value"], [[NASTY, Number(-1.5)]])
    assert list(csv.reader(table.csv().splitlines()))[1] == [f"'{NASTY}", "-1.5"]
    assert (
        "\\input" not in table.latex()
        and r"\&\%\_" in table.latex()
        and table.latex().startswith("% a \\textbackslash")
    )
    assert (
        "<script>" not in table.markdown()
        and table.markdown().splitlines()[2].replace("\\|", "").count("|") == 3
    )


def test_each_method_has_its_own_look():
    assert len({(line(name)["color"], line(name)["marker"]) for name in METHODS}) == len(METHODS)
