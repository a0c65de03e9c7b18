"""No command replaces or deletes a file that it did not write, whatever the flags."""

import json
import shutil
import tempfile
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from ripplebeam import StudyError, load, load_study
from ripplebeam.catalogue import record
from ripplebeam.files.draft import write_draft
from ripplebeam.files.folder import result_folder
from ripplebeam.files.ownership import MANIFEST, job_files
from ripplebeam.files.storage import write_results
from ripplebeam.files.tables import write_json
from ripplebeam.jobs.plan import Plan
from ripplebeam.report.page import Page
from tests.compatibility.make import HERE, OTHER_COMMANDS
from tests.ripplebeam.small_runs import flags

STORED = HERE / "format-1"
STUDY = load_study()
JOB = "both-1-0123456789abcdef"
OURS = ["study.toml", "summary.json", "results.h5", "report.html", "turns.csv"]
OURS += ["netlists/ring.cir", "figures/sizes.png", "figures/stale.png"]
BESIDE = [".lock", ".written", ".staging/draft", ".study.toml.part", "notes.txt", "replaced/a"]
BESIDE += ["figures/mine.png", "checkpoints/model.npz", "checkpoints/.model.npz.part"]
BESIDE += ["checkpoints/particles/bunch.h5", f"checkpoints/{JOB}.done copy.npz"]
NAMES = [*OURS, *BESIDE, "checkpoints/plan.json", "checkpoints", "figures", "turns.csv/inner"]
TINY = flags({"seeds": 1, "cases": ["baseline"], "beam.macroparticles": 110})


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file()
    }


def plant(folder, names):
    """The user writes these files, where the folder allows it."""
    planted = {}
    for name in names:
        with suppress(OSError):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text := f"the user's {name}")
            planted[name] = text.encode()
    return planted


def imitate_run(out, title, extra=(), **how):
    """What a run does to its folder, without the tracking."""
    study = STUDY.model_copy(update={"title": title})
    with result_folder(out, **how) as folder:
        plan = Plan(folder.checkpoints, "run", STUDY, {})
        if how.get("resume"):
            plan.resume()
        plan.remember(title, int)
        (folder.checkpoints / f"{JOB}.done.npz").touch()
        write_results(folder.staging, "run", study, {})
        write_json(folder.staging / "summary.json", {"title": title})
        page = (Path(__file__).parents[3] / "ripplebeam/report/templates/page.html").read_text()
        (folder.staging / "report.html").write_text(page[page.index("<!DOC") :] + title)
        for name in ("turns.csv", "netlists/ring.cir", "figures/sizes.png", *extra):
            (folder.staging / name).parent.mkdir(exist_ok=True)
            (folder.staging / name).write_text(title)


def age(folder, kind):
    """Makes a result as the first release left it, or as a copy without hidden files is."""
    names = json.loads((folder / MANIFEST).read_text())["files"]
    if kind != "checksums":
        (folder / MANIFEST).unlink()
    if kind == "names":
        (folder / ".written").write_text("\n".join(names))


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folders = {kind: tmp_path_factory.mktemp(kind) for kind in ("checksums", "names", "bare")}
    for kind, folder in folders.items():
        imitate_run(folder, "earlier", ["figures/stale.png"])
        age(folder, kind)
    return folders | {"empty": tmp_path_factory.mktemp("empty")}


@settings(max_examples=120)
@given(
    kind=st.sampled_from(["empty", "checksums", "names", "bare"]),
    names=st.lists(st.sampled_from(NAMES), max_size=4, unique=True),
    flag=st.sampled_from(["force", "resume", "amend", None]),
)
@example("empty", ["checkpoints/model.npz", "study.toml", "turns.csv"], "resume")
@example("checksums", BESIDE, "force")
@example("checksums", ["figures/sizes.png"], "force")
@example("checksums", ["figures/stale.png"], "force")
@example("names", ["figures/stale.png", "turns.csv"], "force")
def test_whatever_a_folder_holds_no_file_of_the_users_is_lost(earlier, kind, names, flag):
    with tempfile.TemporaryDirectory() as scratch:
        out = shutil.copytree(earlier[kind], Path(scratch, "out"))
        mine, before, refusal = plant(out, names), contents(out), ""
        try:
            imitate_run(out, "later", **({flag: True} if flag else {}))
        except StudyError as error:
            refusal = str(error)
        after = contents(out)
    for name, text in mine.items():
        # Where no checksum tells an edit from what we wrote, the file may be moved aside.
        unsure = kind in ("names", "bare") and name in OURS
        if unsure or (kind != "empty" and name == "checkpoints/plan.json"):
            assert text in after.values()
        else:
            assert after.get(name) == text
    if refusal:
        assert all(after[name] == before[name] for name in OURS if name in before)
        assert kind != "empty" or "--force" not in refusal
    else:
        assert after["turns.csv"] == b"later"
    if set(mine) <= set(BESIDE) and (kind == "empty" or flag):
        assert not refusal


@pytest.mark.parametrize("kind", ["names", "bare"])
@pytest.mark.parametrize("flag", ["force", "resume"])
def test_result_without_checksums_is_replaced_but_kept_aside_once(earlier, tmp_path, kind, flag):
    out = shutil.copytree(earlier[kind], tmp_path / "out")
    with pytest.raises(StudyError, match="already holds a result"):
        imitate_run(out, "later")
    with result_folder(out, amend=True) as folder:
        (folder.staging / "figures.txt").touch()
    for title in ("later", "last"):
        imitate_run(out, title, **{flag: True})
        assert (out / "turns.csv").read_text() == load(out).study.title == title
    assert [path.read_text() for path in out.glob("replaced*/turns.csv")] == ["earlier"]


def test_stored_result_does_not_make_the_users_files_beside_it_ours(tmp_path):
    for name in ("results.h5", "summary.json", "study.toml"):
        shutil.copy(STORED / name, tmp_path)
    plant(tmp_path, ["turns.csv"])
    with pytest.raises(StudyError, match=r"turns\.csv is in the way"):
        imitate_run(tmp_path, "later", force=True)
    (tmp_path / "turns.csv").unlink()
    imitate_run(tmp_path, "later", force=True)


def test_links_are_never_replaced_and_a_manifest_reaches_nothing_outside(earlier, tmp_path):
    out = shutil.copytree(earlier["checksums"], tmp_path / "out")
    (out / "figures").rename(tmp_path / "talk")
    (out / "figures").symlink_to(tmp_path / "talk")
    (out / "turns.csv").unlink()
    (out / "turns.csv").symlink_to(tmp_path / "unmounted")
    with pytest.raises(StudyError, match=r"turns\.csv is in the way"):
        imitate_run(out, "later", force=True)
    (out / "turns.csv").unlink()
    imitate_run(out, "later", force=True)
    assert (tmp_path / "talk" / "stale.png").read_text() == "earlier"


@pytest.mark.parametrize("moves", range(7))
def test_command_that_dies_while_it_publishes_can_be_resumed(earlier, tmp_path, monkeypatch, moves):
    out, move = shutil.copytree(earlier["checksums"], tmp_path / "out"), Path.replace
    left = iter(range(moves, -1, -1))

    def dying_move(source, target):
        return (".ripplebeam.staging" not in source.parts or 1 / next(left)) and move(
            source, target
        )

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Path, "replace", dying_move)
        imitate_run(out, "later", force=True)
    assert not (out / "summary.json").exists()
    imitate_run(out, "last", resume=True)
    assert load(out).study.title == "last"


def test_input_that_an_earlier_command_wrote_is_neither_deleted_nor_replaced(earlier, tmp_path):
    out = shutil.copytree(earlier["checksums"], tmp_path / "out")
    with pytest.raises(StudyError, match="is an input"):
        imitate_run(out, "later", force=True, inputs=[out / "turns.csv"])
    study = STUDY.with_values({"circuit.magnet.subcircuit": str(out / "netlists/ring.cir")})
    with result_folder(out, force=True, inputs=[out / "turns.csv"]) as folder:
        write_results(folder.staging, "optics", study, {})
    assert (out / "turns.csv").exists() and (out / "netlists/ring.cir").exists()
    assert not (out / "figures").exists()


@pytest.mark.parametrize("command", ["run", *OTHER_COMMANDS, "report"])
def test_every_command_leaves_the_users_files_alone(cli, tmp_path, monkeypatch, command):
    module = "fit" if command == "report" else command
    page = Page("Title", "Subtitle", ["Answer"], [])
    monkeypatch.setattr(f"ripplebeam.analyses.{module}.report.stored_page", lambda *_: page)
    few = ["--set=circuit.cells=4", "--set=circuit.sweep.points_per_decade=10"]
    own = {"run": [*TINY, *few], "report": [STORED / "fit"]}
    arguments = [command, *(OTHER_COMMANDS | own)[command]]
    arguments += ["--branches=0"] * (command == "fit")
    first = cli(*arguments, "--out", "first")
    assert first.status == 0, first.err
    written = list(json.loads((tmp_path / "first" / MANIFEST).read_text())["files"])
    for pattern in record(command).outputs if command in ("run", "scan", "budget") else ():
        assert "particles" in pattern or any(fnmatchcase(name, pattern) for name in written)
    switches = ["--force", *["--resume"] * (command in ("run", "scan", "budget"))]

    @settings(max_examples=2, suppress_health_check=list(HealthCheck))
    @given(st.sets(st.sampled_from(written), min_size=1), st.sampled_from(switches), st.booleans())
    @example(set(), switches[-1], True)
    def holds(in_the_way, switch, over_a_result):
        out = Path(tempfile.mkdtemp(dir=tmp_path))
        if over_a_result:
            shutil.copytree(tmp_path / "first", out, dirs_exist_ok=True)
        mine = plant(out, [*in_the_way, *BESIDE])
        outcome = cli(*arguments, "--out", out, switch)
        assert mine.items() <= contents(out).items()
        assert outcome.status == (2 if in_the_way else 0), outcome.err
        assert "--force" not in outcome.err

    holds()


@pytest.mark.usefixtures("no_drawing")
def test_input_study_in_the_result_folder_stays_as_it_is(cli, tmp_path):
    assert cli("init", *TINY).status == 0
    study = tmp_path / "study.toml"
    study.write_text(text := "# my remarks\n" + study.read_text())
    for switch in ([], ["--force"], ["--resume"]):
        assert cli("run", study, "--out", ".", *switch).status == 0
        assert load(tmp_path).study == load_study(study)
    jobs = {path: path.read_bytes() for path in job_files(tmp_path / "checkpoints")}
    refused = cli("run", study, "--out", ".", "--force", "--set", "seed=5")
    assert (refused.status, "study.toml is in the way" in refused.err) == (2, True)
    assert study.read_text() == text
    assert jobs and jobs == {path: path.read_bytes() for path in jobs}


def test_input_study_stays_when_the_run_has_added_seeds(tmp_path):
    (tmp_path / "study.toml").write_text(text := "seeds = 2")
    with result_folder(tmp_path) as folder:
        write_results(folder.staging, "run", STUDY.with_values({"seeds": 9}), {})
    assert ((tmp_path / "study.toml").read_text(), load(tmp_path).study.seeds) == (text, 9)


def test_draft_is_replaced_by_force_only_until_it_is_edited(tmp_path):
    write_draft(path := tmp_path / "study.toml", "seeds = 2\n", force=False)
    with pytest.raises(StudyError, match="add --force"):
        write_draft(path, "seeds = 3\n", force=False)
    write_draft(path, "seeds = 3\n", force=True)
    assert load_study(path).seeds == 3
    for edited in (path.read_text() + "seed = 2\n", path.read_text().replace("= 3", "= 4"), ""):
        path.write_text(edited)
        with pytest.raises(StudyError, match="no flag replaces it"):
            write_draft(path, "seeds = 5\n", force=True)
        assert path.read_text() == edited


def test_init_does_not_replace_the_users_study(cli, tmp_path):
    mine = plant(tmp_path, ["study.toml"])
    assert (cli("init", "--force").status, contents(tmp_path)) == (2, mine)
