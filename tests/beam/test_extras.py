import shlex
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from beam import extras

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))


@pytest.mark.parametrize("has_pip", [True, False])
@pytest.mark.parametrize(
    "extra", sorted(PROJECT["project"]["optional-dependencies"].keys() - {"bench"})
)
def test_install_line_names_this_python_and_the_extras_packages(extra, has_pip, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda _: has_pip or None)
    words = shlex.split(extras.install_hint(extra).partition(": ")[2])
    needed = [Requirement(one).name for one in PROJECT["project"]["optional-dependencies"][extra]]
    assert words[0] == (sys.executable if has_pip else "uv")
    assert sys.executable in words and words[-len(needed) :] == needed
