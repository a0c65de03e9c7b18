import re
import runpy
from pathlib import Path

from ripplebeam.study.model import Study
from ripplebeam.study.schema import all_keys

DOCS = Path(__file__).parents[1] / "docs"
PAGE = (DOCS / "study.md").read_text("utf-8")
KEYS = dict(all_keys(Study))


def test_key_reference_is_that_of_the_schema():
    current = runpy.run_path(str(DOCS / "update_keys.py"))["current_page"]()
    assert current == PAGE, "run python docs/update_keys.py"


def test_every_key_has_a_row_or_lies_in_a_table_that_refers_to_one():
    rows = dict(re.findall(r"^\| (?:\*\*)?`([\w.]+)`(.*)", PAGE, re.MULTILINE))
    assert "circuit.families.magnet.inductance" not in rows
    assert "`inductance` 40 mH (assumed)" in rows["circuit.choke"]

    def is_shown(key):
        table, _, name = key.rpartition(".")
        while table and table not in rows:
            table, _, outer = table.rpartition(".")
            name = f"{outer}.{name}"
        named = re.findall(r"(?:those of `|as `|\[)([\w.]+)[`\]]", rows.get(table, ""))
        return key in rows or any(is_shown(f"{other}.{name}") for other in named)

    assert [key for key in KEYS if "." in key and not is_shown(key)] == []


def test_keys_that_most_studies_need_exist():
    needed = re.findall(r"`([\w.]+)`", PAGE.split("\n## ")[1])
    assert "lattice.file" in needed and set(needed) <= KEYS.keys()
