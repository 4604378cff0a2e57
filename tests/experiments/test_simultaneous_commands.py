"""Two commands never replace each other's results, and a killed one leaves nothing in the way."""

import contextlib
import json
import os
import signal
import threading
import time
from pathlib import Path

import pytest

from experiments.formats import staging
from experiments.formats.command_start import note_command_start
from experiments.formats.drafts import open_draft
from experiments.formats.staging import OutputFiles, OutputFolder
from experiments.sweeps.journal import Journal
from sim import InputError
from tests.support import summary_of, write

FIRST, SECOND = "scara-crossing", "scara-online-line"
RETIME = ["retime", "w.csv", "--acceleration", 8, "--out", "t.csv", "--velocity"]


@pytest.fixture
def meanwhile(monkeypatch):
    """Takes a function, and calls it when the next command has done its work and is about to write."""

    def arrange(action):
        def interrupt(home):
            monkeypatch.setattr(staging, "open_draft", open_draft)
            action()
            return open_draft(home)

        monkeypatch.setattr(staging, "open_draft", interrupt)

    return arrange


def own_files(folder):
    return ["mark", "data/one", "data/two"] if (folder / "mark").exists() else []


def write_results(output, text):
    with output.stage() as draft:
        for name in ("mark", "data/one", "data/two"):
            write(draft, name, text)


def texts(folder):
    return {file.relative_to(folder).as_posix(): file.read_text() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("before", ["nothing", "an empty folder", "results"])
def test_the_later_run_is_refused_and_kept_beside(before, armduet, meanwhile):
    if before == "an empty folder":
        Path("out").mkdir()
    elif before == "results":
        armduet("plan", SECOND, "--out", "out")
    meanwhile(lambda: armduet("plan", FIRST, "--out", "out", "--force"))
    later = armduet("plan", SECOND, "--out", "out", "--force")
    assert (later.returncode, f"kept in {Path('out-2').absolute()}" in later.stderr) == (2, True)
    assert [summary_of(folder)["scenario"] for folder in ("out", "out-2")] == [FIRST, SECOND]
    assert sorted(map(str, Path().iterdir())) == ["out", "out-2"]


def test_results_of_another_kind_are_not_mixed_in(armduet, meanwhile):
    Path("out").mkdir()
    meanwhile(lambda: armduet("plan", FIRST, "--out", "out"))
    assert armduet("compare", SECOND, "--planner", "independent", "--out", "out").returncode == 2
    assert not Path("out/compare.csv").exists() and Path("out-2/compare.csv").exists()


def test_two_default_folders_of_one_second_both_succeed(armduet, meanwhile, monkeypatch):
    monkeypatch.setattr("time.strftime", lambda _: "now")
    meanwhile(lambda: armduet("plan", FIRST))
    later = armduet("plan", FIRST)
    assert (later.returncode, f"wrote runs/{FIRST}-now-2" in later.stdout) == (0, True)
    assert len(list(Path("runs").glob("*/summary.json"))) == 2


def test_a_file_is_replaced_only_if_it_was_there_at_the_start(armduet, meanwhile):
    write(".", "w.csv", "a\n0\n1\n")
    assert armduet(*RETIME, 1).returncode == armduet(*RETIME, 2).returncode == 0
    fast = Path("t.csv").read_text()
    meanwhile(lambda: armduet(*RETIME, 1))
    later = armduet(*RETIME, 2, "--plot", "p.svg")
    assert (later.returncode, "t-2.csv" in later.stderr, "p-2.svg" in later.stderr) == (2, True, True)
    assert Path("t-2.csv").read_text() == fast != Path("t.csv").read_text()


def test_what_is_written_while_a_command_starts_up_is_not_replaced(tmp_path, monkeypatch):
    now = time.time_ns()
    with monkeypatch.context() as patch, contextlib.ExitStack() as command:
        patch.setattr("time.time_ns", lambda: now - 60 * 10**9)
        command.enter_context(note_command_start())
        patch.undo()
        write_results(OutputFolder(tmp_path / "out", own_files), "first")
        with pytest.raises(InputError, match="out-2"):
            write_results(OutputFolder(tmp_path / "out", own_files, force=True), "second")
        with pytest.raises(InputError, match="mark-2"), OutputFiles(tmp_path / "out/mark").stage() as (draft,):
            draft.write_text("third")
    assert (tmp_path / "out/mark").read_text() == "first"


def test_a_baseline_that_was_recorded_meanwhile_is_left(armduet, meanwhile):
    meanwhile(lambda: write(".", f"{SECOND}.baseline.json", "theirs"))
    assert armduet("check", SECOND, "--update", "--baselines", ".").returncode == 2
    assert Path(f"{SECOND}.baseline.json").read_text() == "theirs"
    assert "metrics" in json.loads(Path(f"{SECOND}.baseline-2.json").read_text())
    assert "would share the baseline" in armduet("check", "a/x.toml", "b/x.toml", "--update", "--baselines", ".").stderr


def test_a_report_is_not_left_with_another_run(armduet, meanwhile):
    armduet("plan", FIRST, "--out", "out")
    meanwhile(lambda: armduet("report", "out"))
    assert armduet("report", "out").returncode == 0  # the same page twice loses nothing
    meanwhile(lambda: armduet("plan", SECOND, "--out", "out", "--force"))
    assert "was replaced" in armduet("report", "out").stderr
    assert not Path("out/report.html").exists()


def test_a_special_file_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe.csv")
    with pytest.raises(InputError, match="not an ordinary file"):
        OutputFiles(tmp_path / "pipe.csv")


def test_a_second_sweep_is_refused_while_the_first_runs(tmp_path):
    first, second, fingerprint = Journal(tmp_path, 1), Journal(tmp_path, 1), "v2-" + "0" * 64
    first.begin(fingerprint, force=False)
    with pytest.raises(InputError, match="another sweep is running"):
        second.begin(fingerprint, force=True)
    with pytest.raises(InputError, match="another sweep is running"):
        second.resume(fingerprint, lambda *_: True)
    first.close()
    second.resume(fingerprint, lambda *_: True)
    second.close()


def test_of_many_at_once_one_wins_and_none_is_lost(tmp_path):
    (tmp_path / "out").mkdir()
    outputs, refused = [OutputFolder(tmp_path / "out", own_files) for _ in range(8)], []

    def compete(number):
        try:
            write_results(outputs[number], str(number))
        except InputError:
            refused.append(number)

    threads = [threading.Thread(target=compete, args=(number,)) for number in range(8)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(refused) == 7
    assert sorted(list(texts(folder).values()) for folder in tmp_path.iterdir()) == [[str(n)] * 3 for n in range(8)]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("moves", range(1, 7))
def test_after_a_kill_the_earlier_results_come_back_and_the_draft_goes(moves, tmp_path):
    folder = tmp_path / "out"
    write_results(OutputFolder(folder, own_files), "old")
    if (child := os.fork()) == 0:
        rename, count = os.rename, iter(range(1, 99))

        def rename_and_die(*arguments):
            rename(*arguments)
            if next(count) == moves:
                os.kill(os.getpid(), signal.SIGKILL)

        os.rename = rename_and_die
        try:
            write_results(OutputFolder(folder, own_files, force=True), "killed")
        finally:
            os._exit(0)
    assert os.WIFSIGNALED(os.waitpid(child, 0)[1])
    output = OutputFolder(folder, own_files, force=True)
    assert texts(folder) == dict.fromkeys(own_files(folder), "old") != {}
    write_results(output, "new")
    assert list(texts(folder).values()) == ["new"] * 3


def test_a_live_draft_is_left_and_an_abandoned_one_beside_a_new_folder_is_removed(tmp_path):
    abandoned = write(tmp_path, ".armduet-draft-0123456789ab/new/mark", "killed")
    with open_draft(tmp_path) as live:
        write(live.files, "mark", "live")
        write_results(OutputFolder(tmp_path / "out", own_files), "new")
        assert (live.files / "mark").exists() and not abandoned.parents[1].exists()


def test_a_stranger_s_draft_cannot_reach_outside(tmp_path):
    mine = write(tmp_path, "mine.txt", "mine")
    status, draft = mine.stat(), tmp_path / "got/.armduet-draft-0123456789ab"
    record = {"old": [], "new": {"../mine.txt": [status.st_ino, status.st_size, status.st_mtime_ns]}}
    write(draft, "moves.json", json.dumps(record))
    (tmp_path / "got/.armduet-draft-ba9876543210").symlink_to(tmp_path)
    (tmp_path / "got/.armduet-lock").symlink_to(tmp_path / "made-through-the-lock")
    write_results(OutputFolder(tmp_path / "got", own_files), "new")
    assert sorted(file.name for file in tmp_path.iterdir()) == ["got", "mine.txt"]
