"""What import-linter does not hold."""

import ast
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import ripplebeam
from tests.ripplebeam.small_runs import SMALL

ROOT = Path(__file__).parents[1]
PACKAGES = ("beam", "circuits", "powersupply", "ripplebeam")


@pytest.mark.parametrize("package", ["beam", "ripplebeam"])
def test_a_package_has_at_most_eight_loose_modules(package):
    assert len(list((ROOT / package).glob("[a-z]*.py"))) <= 8


def test_one_class_name_means_one_thing():
    names = Counter(
        node.name
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []


def python(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("own", ["beam.py", "circuits.py", "powersupply/__init__.py"])
def test_a_users_module_with_the_name_of_our_package_is_named(own, tmp_path):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("ENERGY = 400e6\n")
    (tmp_path / "script.py").write_text("import ripplebeam\nripplebeam.optics()\n")
    clash = f"{tmp_path / Path(own).parts[0]} has the name of Ripplebeam's package"
    assert clash in python(tmp_path, "script.py").stderr.splitlines()[-1]
    command = python(tmp_path, "-m", "ripplebeam", "optics")
    assert command.returncode == 2 and command.stderr.startswith(f"Error: {clash}")


def test_a_folder_of_data_with_such_a_name_is_no_clash(tmp_path):
    (tmp_path / "beam").mkdir()
    assert python(tmp_path, "-c", "import ripplebeam").returncode == 0


def test_a_clash_that_only_the_workers_would_meet_is_named(tmp_path, monkeypatch):
    ripplebeam.run("quick", SMALL | {"cases": ["baseline"], "seeds": 1}, progress=False)
    (tmp_path / "beam.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ripplebeam.StudyError, match=r"beam\.py has the name"):
        ripplebeam.run("quick", SMALL, split=2, progress=False)
