"""The manual's examples run, its tables are current, and its links lead somewhere.

docs/examples.py says which blocks of a page are run. To save time, the tests cut each study to two
seeds, and to the first and last value of each key that it varies.
"""

import re
import runpy
import sys
import tomllib

import matplotlib.pyplot as plt
import pytest

import simstn
from simstn.study.plan import read_study
from tests.forking import cli
from tests.support import ROOT

examples = runpy.run_path(str(ROOT / "docs" / "examples.py"))
PAGES = examples["pages"]()


def read(page):
    return page.read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def shortened(text):
    text = re.sub(r'^(seeds = | +"seeds": )(\d+|range\(.*\))', r"\g<1>2", text, flags=re.MULTILINE)
    return re.sub(r'(": \[[\d.]+), [\d., ]+(, [\d.]+\])', r"\1\2", text)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples["BLOCK"].search(read(page))], ids=name_of
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    def run_command(arguments):
        done = cli(*arguments, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        for study in tmp_path.glob("runs/*.toml"):  # `simstn init --example` may have written one.
            study.write_text(shortened(read(study)), encoding="utf-8")
        return done.stdout

    monkeypatch.chdir(tmp_path)
    with_output = examples["run_page"](shortened(read(page)), run_command)
    plt.close("all")
    assert "```text\n```" not in with_output
    if page.parent.name == "how-to":
        assert (tmp_path / f"{page.stem}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_tables_are_current_and_links_lead_somewhere(page):
    refreshed = runpy.run_path(str(ROOT / "docs" / "tables.py"))["refreshed"]
    assert refreshed(read(page)) == read(page), "Run: python docs/tables.py"
    assert "```text\n```" not in read(page), "Run: make docs-examples"
    prose = re.sub(r"^```.*?^```", "", read(page), flags=re.MULTILINE | re.DOTALL)
    for target in re.findall(r'(?:\]\(|src=")(?!http)([^)" ]+)', prose):
        path, _, anchor = target.partition("#")
        linked = page.parent / path if path else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(linked), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings
            ], target


def test_every_field_of_the_summary_is_defined(default_trace):
    page = read(ROOT / "docs" / "reference" / "results.md")
    defined = " ".join(re.findall(r"^\| (`[^|]*)\|", page, re.MULTILINE))
    assert [name for name in default_trace.summary() if f"`{name}`" not in defined] == []


@pytest.mark.slow
def test_the_scripted_run_watches_and_plots(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["watch_backhaul.py", str(tmp_path / "plot.png")])
    runpy.run_path(str(ROOT / "runs" / "watch_backhaul.py"), run_name="__main__")
    assert re.findall(r"(\d+) s:", capsys.readouterr().out) == ["30", "60", "90"]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_papers_studies_change_no_default_but_what_they_vary():
    for path in (ROOT / "runs").glob("*.toml"):
        plan = read_study(path)
        assert len(plan.seeds) >= 10
        assert plan.fixed.pop("time.start_spread_s") == 86_400
        if path.stem.startswith(("figure", "readings")):
            assert set(plan.fixed) <= {"time.slots", "control.delivery_options.rounds"}


def test_the_citation_and_the_metadata_agree():
    assert f"version: {simstn.__version__}\n" in read(ROOT / "CITATION.cff")
    assert tomllib.loads(read(ROOT / "pyproject.toml"))["project"]["license"] in read(
        ROOT / "LICENSE"
    )
