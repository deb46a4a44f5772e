"""Measure and verify all that is published: `make reproduce`.

With names as arguments, only those records are measured again; `-` measures none.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from harness.cli.terminal import table_text
from harness.records import store
from harness.report.document import to_markdown
from harness.report.figures import draw
from harness.report.pages import page
from harness.report.summary import run_table

RESULTS = Path(__file__).resolve().parent
ROOT = RESULTS.parent
COMMANDS = {
    "beam": "run beam --repeat 15",
    "beam-study": "study beam --cells 16,64,256,1024,4096,16384",
    "beam-sweep": "sweep beam --over load",
    "bratu-sweep": "sweep bratu --over lam",
    "diffusion-study": "study diffusion --cells 16 --levels 5",
    "claims": "claims",
    "bench": "bench",
}
PAGES = {"claims": "claims.md", "bench": "performance.md"}


def harness(*words):
    subprocess.run([sys.executable, "-m", "harness", *map(str, words)], cwd=ROOT, check=True)


def measure(name):
    with tempfile.TemporaryDirectory() as folder:
        harness(*COMMANDS[name].split(), "--out", folder)
        (record,) = Path(folder).glob("*.json")
        harness("verify", record)
        shutil.copyfile(record, RESULTS / f"{name}.json")


def headline(bench):
    def span(group, method, keep):
        found = (
            each.entrant(method) for each in bench.benchmarks if each.group == group and keep(each)
        )
        values = [entrant.values["speed_up"] for entrant in found if entrant]
        low, high = (
            f"{value:.0f}" if value >= 10 else f"{value:.1f}"
            for value in (min(values), max(values))
        )
        return f"{low}×" if low == high else f"{low}–{high}×"

    rows = {
        "residual and Jacobian, P1 in 2D and 3D": ("kernels", lambda each: each.degree == 1),
        "residual and Jacobian, P2 and Q2": ("kernels", lambda each: each.degree == 2),
        "whole solve with CG (`allen-cahn`)": ("solves", lambda each: each.case == "allen-cahn"),
        "whole solve with a direct solver": ("solves", lambda each: each.case != "allen-cahn"),
    }
    lines = [
        "| speed-up over DOLFINx, on one core | `averaged` | `pointwise` |",
        "| --- | ---: | ---: |",
    ]
    for name, (group, keep) in rows.items():
        cells = [
            "–" if "P2" in name and m == "averaged" else span(group, m, keep)
            for m in ("averaged", "pointwise")
        ]
        lines.append(f"| {name} | {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def main(names):
    for name in [] if names == ["-"] else names or COMMANDS:
        measure(name)
    records = {name: store.load(RESULTS / f"{name}.json") for name in COMMANDS}
    shutil.rmtree(RESULTS / "figures", ignore_errors=True)
    (RESULTS / "figures").mkdir()
    for name in ("beam-study", "beam-sweep", "bratu-sweep", "diffusion-study"):
        list(draw(records[name], RESULTS / "figures" / records[name].case, ("png",)))
    for name, file in PAGES.items():
        (ROOT / "docs" / file).write_text(to_markdown(*page(records[name])))
    readme = (ROOT / "README.md").read_text()
    parts = {
        "beam table": f"```text\n{table_text(run_table(records['beam']))}```\n",
        "headline": headline(records["bench"]),
    }
    for marker, text in parts.items():
        pattern = f"(?<=<!-- {marker} -->\n).*?(?=<!-- end -->)"
        readme = re.sub(
            pattern, lambda _, text=text: f"\n{text}\n", readme, count=1, flags=re.DOTALL
        )
    (ROOT / "README.md").write_text(readme)


if __name__ == "__main__":
    main(sys.argv[1:])
