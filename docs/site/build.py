"""Builds the manual as a site with search: python docs/site/build.py [FOLDER]

The pages stay plain Markdown. They are copied to a scratch folder with the READMEs, the notebooks
and the API reference, and Sphinx builds that. Any warning, such as a dead link, is a failure.
"""

import base64
import json
import re
import shutil
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from reference import PACKAGES, reference_page
from sphinx.cmd.build import build_main

HERE = Path(__file__).resolve().parent
DOCS, ROOT = HERE.parent, HERE.parents[1]
LINK = re.compile(r"(?<=\]\()(?!\w+:|#)[^)#\s]+")
MARK = ".ripplebeam-site"  # in a folder that a build may write to again


def page_name(path: Path) -> Path:
    """Where a file of the project lies in the scratch folder."""
    if path == ROOT / "README.md":
        return Path("overview.md")
    if path.name == "README.md":
        return Path("-".join(path.parent.relative_to(ROOT).parts) + "-runs.md")
    if path.suffix == ".ipynb":
        return Path(f"{path.stem}.md")
    return path.relative_to(DOCS if path.is_relative_to(DOCS) else ROOT)


def relinked(text: str, origin: Path, source: Path) -> str:
    """With links for the scratch folder. A linked file that is no page is copied there."""

    def moved(link: re.Match[str]) -> str:
        target = (origin.parent / link[0]).resolve()
        if not target.is_relative_to(ROOT):
            return link[0]
        name = page_name(target)
        if target.is_file() and target.suffix not in (".md", ".ipynb"):
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(target, source / name)
        return name.as_posix()

    return LINK.sub(moved, text)


def notebook_page(path: Path, source: Path) -> str:
    """A notebook's cells, with the text and the pictures that it has stored."""
    parts = []
    for number, cell in enumerate(json.loads(path.read_text("utf-8"))["cells"]):
        text = "".join(cell["source"])
        is_code = cell["cell_type"] == "code"
        parts.append(f"```python\n{text}\n```" if is_code else relinked(text, path, source))
        for count, output in enumerate(cell.get("outputs", ())):
            data = output.get("data") or {"text/plain": output["text"]}
            if "image/png" in data:
                name = f"{path.stem}-{number}-{count}.png"
                (source / name).write_bytes(base64.b64decode("".join(data["image/png"])))
                parts.append(f"![The plot that the code above draws]({name})")
            else:
                parts.append(f"```text\n{''.join(data['text/plain']).rstrip()}\n```")
    shutil.copyfile(path, source / path.name)
    return "\n\n".join([*parts, f"Download [the notebook]({path.name}).\n"])


def navigation(index: str, pages: set[str]) -> str:
    """The sections of index.md as the sidebar. A page that it does not list comes last."""
    trees, left = [], set(pages)
    for section in [*re.split(r"^## ", index, flags=re.MULTILINE)[1:], "More\n"]:
        listed = sorted(left) if section == "More\n" else dict.fromkeys(LINK.findall(section))
        if names := [name for name in listed if name in left]:
            left -= set(names)
            entries = [name.replace("overview.md", "Overview <overview.md>") for name in names]
            caption = section.partition("\n")[0]
            trees.append(f"```{{toctree}}\n:hidden:\n:caption: {caption}\n\n" + "\n".join(entries))
    return "".join(f"\n{tree}\n```\n" for tree in trees)


def gather(source: Path) -> None:
    pages = {
        page_name(path).name: relinked(path.read_text("utf-8"), path, source)
        for path in (ROOT / "README.md", *DOCS.glob("*.md"), *ROOT.glob("validation/**/README.md"))
    }
    for path in (ROOT / "examples").glob("*.ipynb"):
        pages[page_name(path).name] = notebook_page(path, source)
    pages["index.md"] += navigation(pages["index.md"], pages.keys() - {"index.md"})
    reference = {f"api-{name.replace('.', '-')}.md": reference_page(name) for name in PACKAGES}
    pages["python.md"] += "\n```{toctree}\n:maxdepth: 1\n\n" + "\n".join(reference) + "\n```\n"
    for name, text in (pages | reference).items():
        (source / name).write_text(text, "utf-8")


def build(site: Path) -> int:
    """Returns the exit status."""
    if site.exists() and not (site / MARK).exists() and (site.is_file() or any(site.iterdir())):
        print(f"{site} holds something that is not the site. Name another folder.", file=sys.stderr)
        return 2
    site.mkdir(parents=True, exist_ok=True)
    (site / MARK).touch()
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "docs")
        source.mkdir()
        gather(source)
        options = ["--quiet", "--fail-on-warning", "--conf-dir", str(HERE)]
        options += ["--doctree-dir", f"{scratch}/trees", f"-Drelease={version('ripplebeam')}"]
        if status := build_main([*options, str(source), str(site)]):
            return status
    print(f"The manual: {site / 'index.html'}")
    return 0


if __name__ == "__main__":
    sys.exit(build(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "site"))
