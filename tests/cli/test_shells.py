"""What differs between systems: wildcards, ~, pipes, and files that another program has open."""

import errno
import os
import signal
import stat
import subprocess
import sys
from contextlib import contextmanager
from itertools import permutations
from pathlib import Path

import pytest

from skoptlabel.cli import commands, main
from tests.markets import walk

X = walk(40, "ABC").round(2)
OUTPUTS = {"-o": "labels.csv", "--summary": "summary.csv", "--report": "report.csv"}
ALL_OUTPUTS = " ".join(f"{flag} {name}" for flag, name in OUTPUTS.items())


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "CAB":
        X[name].to_csv(f"{name}.csv")
    return tmp_path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("files", ["*.csv", "?.csv", "A.csv B* C*", "./*"])
def test_a_pattern_stands_for_its_files_in_order(run, files):
    expected = run("label A.csv B.csv C.csv")
    assert expected[0] == 0
    assert run(f"label {files}") == expected


def test_brackets_are_no_wildcards_and_lock_files_are_no_input(run, folder):
    (folder / "x[12]").mkdir()
    for name in "AB":
        X[name].to_csv(f"x[12]/{name}.csv")
    Path("x[12]/~$A.csv").write_bytes(b"\x05Excel")
    assert run("label x[12]/*.csv")[:2] == run("label A.csv B.csv")[:2]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows forbids such a name")
def test_a_file_whose_name_looks_like_a_pattern_is_read_alone(run):
    X[["A"]].to_csv("?.csv")
    assert run("label ?.csv")[:2] == run("label A.csv")[:2]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("label *.tsv", "No file matches *.tsv"),
        ("label A.csv absent/*.csv", "No file matches absent"),
        ("label *.csv -o B.csv", "is an input"),
        ("label ~/A.csv -o A.csv", "is an input"),
        ("label A.csv -o ~/A.csv", "is an input"),
    ],
)
def test_an_expanded_path_is_checked_as_any_other(run, folder, monkeypatch, line, message):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(folder))
    before = contents(folder)
    status, _, error = run(line)
    assert status == 1
    assert message in error
    assert contents(folder) == before


@contextmanager
def open_in_a_spreadsheet(name):
    """Windows neither moves nor replaces a file that is open. Other systems are made to refuse."""
    replace = os.replace

    def refuse(source, target):
        if name in (Path(source).name, Path(target).name):
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    with Path(name).open("rb"), pytest.MonkeyPatch.context() as patch:
        if sys.platform != "win32":
            patch.setattr(os, "replace", refuse)
        yield


def test_an_open_output_is_named_and_no_other_is_changed(run, folder):
    for opened, earlier, new in permutations(OUTPUTS.values()):
        Path(opened).write_bytes(b"open")
        Path(earlier).write_bytes(b"earlier")
        Path(new).unlink(missing_ok=True)
        before = contents(folder)
        with open_in_a_spreadsheet(opened):
            status, _, error = run(f"label A.csv {ALL_OUTPUTS}")
        assert status == 1
        assert error.startswith(f"skoptlabel: error: {opened}: ")
        assert "close it" in error
        assert contents(folder) == before


def test_replaced_outputs_keep_their_mode_and_leave_nothing_behind(run, folder):
    for name in OUTPUTS.values():
        Path(name).write_bytes(b"earlier")
    Path("labels.csv").chmod(stat.S_IRUSR)
    mode, before = Path("labels.csv").stat().st_mode, contents(folder)
    assert run(f"label A.csv {ALL_OUTPUTS}")[0] == 0
    assert contents(folder).keys() == before.keys()
    assert b"earlier" not in contents(folder).values()
    assert Path("labels.csv").stat().st_mode == mode


def test_a_closed_pipe_is_no_error():
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "skoptlabel", "label", "A.csv"]
    checkout = {"PYTHONPATH": str(Path(__file__).parents[2])}
    done = subprocess.run(
        command, stdout=writing, stderr=subprocess.PIPE, env=os.environ | checkout
    )
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize(("number", "status"), [(errno.EINVAL, 141), (errno.ENOSPC, 1)])
@pytest.mark.parametrize("line", ["label A.csv", "demo"])
def test_only_a_closed_pipe_is_passed_over(run, monkeypatch, line, number, status):
    def fail(text):
        raise OSError(number, os.strerror(number))

    with Path("printed").open("w", encoding="utf-8") as file, monkeypatch.context() as patch:
        patch.setattr(file, "write", fail)
        patch.setattr(sys, "stdout", file)
        found, _, error = run(line)
    assert (found, bool(error)) == (status, status == 1)


def test_a_file_in_the_folder_that_is_read_is_never_overwritten(run, folder):
    (folder / "parts").mkdir()
    for part in (0, 1):
        X[20 * part : 20 * part + 20].to_parquet(f"parts/{part}.parquet")
    before = contents(folder / "parts")
    status, _, error = run("label parts -o parts/1.parquet")
    assert (status, "is an input" in error) == (1, True)
    assert contents(folder / "parts") == before


@pytest.mark.parametrize("name", ["SIGTERM", "SIGBREAK" if sys.platform == "win32" else "SIGHUP"])
def test_a_signal_to_end_leaves_no_draft_behind(name, folder, monkeypatch):
    Path("labels.csv").write_text("earlier", "utf-8")
    before, number, ended = contents(folder), getattr(signal, name), []
    monkeypatch.setattr(commands, "_report", lambda *_: signal.getsignal(number)(number, None))
    monkeypatch.setattr(
        signal, "raise_signal", lambda one: ended.append((one, signal.getsignal(one)))
    )
    earlier_handler = signal.signal(number, signal.SIG_DFL)
    try:
        with pytest.raises(SystemExit):
            main(f"label A.csv {ALL_OUTPUTS}".split())
    finally:
        signal.signal(number, earlier_handler)
    assert contents(folder) == before
    assert ended == [(number, signal.SIG_DFL)]  # which would have ended the process


def test_a_signal_that_the_caller_handles_is_left_to_it(run, monkeypatch):
    heard, report = [], commands._report
    monkeypatch.setattr(
        commands, "_report", lambda *given: signal.raise_signal(signal.SIGTERM) or report(*given)
    )
    earlier_handler = signal.signal(signal.SIGTERM, lambda number, _: heard.append(number))
    try:
        assert run(f"label A.csv {ALL_OUTPUTS}")[0] == 0
    finally:
        signal.signal(signal.SIGTERM, earlier_handler)
    assert heard == [signal.SIGTERM]
