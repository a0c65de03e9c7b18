"""The manual's site, its API reference and its notebooks."""

import html
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

from tests.compatibility.make import PACKAGES

ROOT = Path(__file__).parents[1]
TOOLS = ROOT / "docs" / "site"
NOTEBOOKS = sorted((ROOT / "examples").glob("*.ipynb"))


def build(tools, folder):
    command = [sys.executable, tools / "build.py", folder]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_site_has_every_public_name_and_finds_a_page_with_no_network(browse, tmp_path):
    done = build(TOOLS, tmp_path)
    assert done.returncode == 0, done.stderr

    for package in (*PACKAGES, "circuits.instruments"):
        page = (tmp_path / f"api-{package.replace('.', '-')}.html").read_text("utf-8")
        headings = re.findall("<h2>(.*?)</h2>", page)
        names = [html.unescape(re.sub("<[^>]*>|¶", "", heading)) for heading in headings]
        assert sorted(names) == sorted(__import__(package, fromlist=["*"]).__all__)
    loaded = re.compile(r"""<(?:script|link|img)[^>]*(?:src|href)=["'](?:https?:)?//""")
    assert [p.name for p in tmp_path.glob("*.html") if loaded.search(p.read_text("utf-8"))] == []

    with browse(tmp_path / "index.html", folder=tmp_path) as page:
        page.get_by_placeholder("Search").fill("Kobayashi")
        page.keyboard.press("Enter")
        page.locator("#search-results").get_by_role("link", name="The physics").first.click()
        assert page.locator("article h1").inner_text().startswith("The physics")


def test_a_dead_link_fails_the_build_and_an_unlisted_page_does_not(tmp_path):
    tools = shutil.copytree(TOOLS, tmp_path / "docs" / "site")
    (tools / "reference.py").write_text("PACKAGES = ['x']\nreference_page = lambda _: '# X'\n")
    (tmp_path / "README.md").write_text("# Overview\n")
    for name in ("index", "python", "new"):
        (tools.parent / f"{name}.md").write_text(f"# {name}\n")
    (tools.parent / "old.md").write_text("# Old\n\n[Gone](new.md#gone)\n")
    done = build(tools, tmp_path / "site")
    assert done.returncode == 1
    assert ["old.md" in line for line in done.stderr.splitlines() if "WARNING" in line] == [True]


def test_the_site_is_not_built_over_other_files(tmp_path):
    (tmp_path / "index.html").write_text("mine")
    assert build(TOOLS, tmp_path).returncode == 2
    assert (tmp_path / "index.html").read_text() == "mine"


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_in_jupyter_and_has_stored_what_it_shows(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    fresh = runpy.run_path(TOOLS / "notebooks.py")["executed"](path)
    for notebook in (fresh, nbformat.read(path, as_version=4)):
        cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
        assert all(cell.outputs for cell in cells)
        outputs = [output for cell in cells for output in cell.outputs]
        assert any("image/png" in output.get("data", ()) for output in outputs)
        text = "".join(output.get("text") or output.data["text/plain"] for output in outputs)
        assert re.search(r"\d", text)
        assert not re.search(r"\bnan\b|Warning|(?<!\w)/\w+/", text)  # nor a path
