import csv

import pytest

from ripplebeam import StudyError
from ripplebeam.files.folder import default_folder, result_folder
from ripplebeam.files.tables import write_csv


def publish(path, files, **flags):
    with result_folder(path, **flags) as folder:
        for name, text in files.items():
            (folder.staging / name).write_text(text)


def visible(path):
    return {file.name: file.read_text() for file in path.glob("[!.]*")}


def test_result_is_replaced_only_by_force_and_the_users_files_stay(tmp_path):
    publish(tmp_path, {"summary.json": "old", "old.csv": "old"})
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(StudyError, match="--force"):
        publish(tmp_path, {"summary.json": "new"})
    publish(tmp_path, {"summary.json": "new"}, force=True)
    assert visible(tmp_path) == {"summary.json": "new", "notes.txt": "mine"}


def test_command_that_fails_leaves_the_earlier_result_whole(tmp_path):
    publish(tmp_path, {"summary.json": "old"})
    with pytest.raises(ZeroDivisionError), result_folder(tmp_path, force=True) as folder:
        (folder.staging / "summary.json").write_text("half")
        raise ZeroDivisionError
    assert visible(tmp_path) == {"summary.json": "old"}


def test_two_commands_cannot_write_one_folder(tmp_path):
    with result_folder(tmp_path), pytest.raises(StudyError, match="Another run is writing"):
        publish(tmp_path, {}, force=True)


def test_default_folder_is_new_unless_the_run_is_resumed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        default_folder("run", "ring.toml").mkdir(parents=True)
    assert default_folder("run", "ring.toml").name == "run-ring-3"
    assert default_folder("run", "ring.toml", resume=True).name == "run-ring-2"


def test_table_keeps_every_digit_and_gives_a_spreadsheet_no_formula(tmp_path):
    write_csv(tmp_path / "t.csv", {"name": ["=1+1", "a"], "value": [-1 / 3, float("nan")]})
    rows = list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))
    assert rows[1:] == [["'=1+1", repr(-1 / 3)], ["a", ""]]
