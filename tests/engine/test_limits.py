"""Memory caps, Ctrl-C, and where compiled kernels are kept. Most need a process of their own."""

import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import joblib
import pytest

import skoptlabel
from skoptlabel import OptimalTradeLabeler
from skoptlabel._utils import parallel
from skoptlabel._utils.parallel import run_all
from skoptlabel._utils.progress import listening
from skoptlabel.engine import jit, memory
from tests.imports import imports_of
from tests.markets import walk

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits and signals")

PRELUDE = """
import numpy as np
from skoptlabel import OptimalTradeLabeler
def walk(*shape):
    return np.exp(np.random.default_rng(0).normal(0, 0.01, shape).cumsum(axis=0))
"""
# Where only the cache is tested, the compiler need not optimise.
UNOPTIMISED = {"NUMBA_OPT": "0"}
SMALL_JOB = "print(OptimalTradeLabeler(0).fit_transform([[1], [2], [1], [3]]).ravel().tolist())"


def start(code, cwd=None, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", PRELUDE + code],
        cwd=cwd,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def output(process):
    with process:
        try:
            return process.communicate(timeout=300)[0].strip()
        finally:
            process.kill()


@pytest.mark.parametrize("parameters", [{}, {"per_asset": True}, {"allow_short": True}])
def test_a_huge_cap_is_refused_with_its_estimate(monkeypatch, parameters):
    monkeypatch.setattr(memory, "free_bytes", lambda: 10**8)
    X = walk(100_000, "AB", dated=False)
    with pytest.raises(
        MemoryError, match=r"K=5,000 needs about [\d.]+ GB.*limit is 0.08 GB.*Reduce K"
    ):
        OptimalTradeLabeler(beta=1, K=5000, **parameters).fit_transform(X)
    assert OptimalTradeLabeler(K=10**9, **parameters).fit_transform(X).any(axis=None)


def test_threads_share_one_budget(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 10**9)
    inside, most = set(), []

    def piece(name, n_bytes):
        with memory.reserving(n_bytes, 1, 1):
            inside.add(name)
            threading.Event().wait(0.2)
            most.append(len(inside))
            inside.remove(name)

    list(run_all(piece, [(name, 5 * 10**8) for name in "abc"], n_jobs=3))
    assert most == [1, 1, 1]


def reserve_half():
    with memory.reserving(memory.free_bytes() // 2, 1, 1):
        return True


def test_processes_share_it_too():
    assert list(run_all(reserve_half, [(), ()], n_jobs=1)) == [True, True]
    with pytest.raises(MemoryError, match="shared by 2 processes"):
        list(run_all(reserve_half, [(), ()], n_jobs=2, prefer="processes"))


@pytest.mark.parametrize(
    ("threads", "n_pieces", "n_sharing"), [(1, 999, 8), (4, 999, 2), (8, 999, 1), (1, 3, 3)]
)
def test_on_a_cluster_only_this_machines_processes_share(monkeypatch, threads, n_pieces, n_sharing):
    """Fifty machines of eight cores."""
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    monkeypatch.setattr(parallel, "_threads_of_this_worker", lambda: threads)
    run = parallel._Run(None, process=-1, n_jobs=400, n_pieces=n_pieces)
    assert parallel._run_piece(run, parallel.n_processes.get, ()) == n_sharing


@linux_only
def test_under_a_real_memory_cap():
    code = """
import re, resource
X = walk(200_000, 2)
OptimalTradeLabeler(K=2).fit_transform(X)
used = int(re.search(r"VmSize:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
resource.setrlimit(resource.RLIMIT_AS, (used + 500_000_000,) * 2)
print(OptimalTradeLabeler(K=100).fit_transform(X).shape)
OptimalTradeLabeler(K=1000).fit_transform(X)
"""
    printed = output(start(code))
    assert "(200000, 1)" in printed
    assert "MemoryError: Labelling 200,000 rows with K=1,000 needs about 1.60 GB" in printed
    assert "the limit is 0." in printed


@pytest.mark.parametrize(
    ("columns", "parameters"), [("A", {"beta": 1}), ("AB", {}), ("A", {"carry": 1e-6, "beta": 1})]
)
def test_every_capped_search_returns_to_python_as_it_goes(columns, parameters):
    reports = []
    with listening(lambda done, total: reports.append(done / total)):
        OptimalTradeLabeler(K=600, **parameters).fit_transform(walk(30_000, columns, dated=False))
    assert len([share for share in reports if share < 1]) >= 2
    assert reports[-1] == 1


@linux_only
def test_ctrl_c_stops_a_search_midway():
    code = """
from skoptlabel._utils.progress import listening
X, seen = walk(20_000, 500), [0]
def watch(done, total):
    before, seen[0] = seen[0], done
    if done < before:
        print("the capped search has begun", flush=True)
try:
    with listening(watch):
        OptimalTradeLabeler(K=2000).fit_transform(X)
except KeyboardInterrupt:
    print("stopped midway" if seen[0] < 20_000 else "stopped at the end")
"""
    process = start(
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + code
    )
    assert "has begun" in process.stdout.readline()
    process.send_signal(signal.SIGINT)
    assert output(process) == "stopped midway"


def test_processes_compile_at_once_and_only_what_they_need(tmp_path):
    settings = {"NUMBA_CACHE_DIR": str(tmp_path)} | UNOPTIMISED
    processes = [start(SMALL_JOB, **settings) for _ in range(3)]
    assert [output(process) for process in processes] == ["[1, 0, 1, 1]"] * 3
    assert len(list(tmp_path.rglob("*.nbi"))) == 6  # four kernels check the prices, and two search
    later = output(start(SMALL_JOB, NUMBA_DEBUG_CACHE="1", **settings))
    assert "data loaded" in later
    assert "data saved" not in later


def test_an_edit_renames_the_kernels_that_can_use_it_and_no_others(tmp_path):
    """numba keeps a kernel under its name, so one with a new name is compiled again."""
    package = Path(skoptlabel.__file__).parent
    shutil.copytree(package, tmp_path / "skoptlabel", ignore=shutil.ignore_patterns("__pycache__"))
    code = """
import importlib, pathlib, numba
for file in sorted(pathlib.Path("skoptlabel/engine").rglob("[a-z]*.py")):
    module = importlib.import_module(".".join(file.with_suffix("").parts))
    for thing in vars(module).values():
        if numba.extending.is_jitted(thing) and thing.__module__ == module.__name__:
            print(file.stem, thing.py_func.__qualname__)
"""

    def kernels():
        run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
        assert not run.returncode, run.stderr
        return {tuple(line.split()) for line in run.stdout.decode().splitlines()}

    def files_renamed_by_an_edit_of(name):
        before = kernels()
        with next(tmp_path.rglob(f"{name}.py")).open("a", encoding="utf-8") as file:
            file.write("# an edit\n")
        return {file for file, _ in kernels() - before}

    assert files_renamed_by_an_edit_of("best_few") == {"best_few"}
    of_legs = files_renamed_by_an_edit_of("legs")
    assert {"general", "break_even", "best_few", "replay"} <= of_legs
    assert "columns" not in of_legs


def test_a_kernels_cache_depends_on_every_file_that_its_file_imports():
    """`jit.py` finds the imports with a pattern, which is quick. Python's parser is the judge."""
    root = Path(skoptlabel.__file__).parents[1]
    for file in Path(jit.__file__).parent.rglob("*.py"):
        imported = {root.joinpath(*name.split(".")).with_suffix(".py") for name in imports_of(file)}
        in_engine = {path for path in imported if "engine" in path.relative_to(root).parts}
        assert in_engine <= jit.files_used_by(file), file
        assert all(jit.files_used_by(path) <= jit.files_used_by(file) for path in in_engine)


def test_damaged_files_of_the_cache_are_replaced(tmp_path):
    """One kernel's index is empty, and another's code is cut short."""
    settings = {"NUMBA_CACHE_DIR": str(tmp_path)} | UNOPTIMISED
    assert output(start(SMALL_JOB, **settings)) == "[1, 0, 1, 1]"
    one, other, *_ = sorted(tmp_path.rglob("*.nbi"))
    one.write_bytes(b"")
    (code,) = other.parent.glob(f"{other.stem}*.nbc")
    code.write_bytes(code.read_bytes()[:500])
    assert output(start(SMALL_JOB, **settings)) == "[1, 0, 1, 1]"
    assert all(path.stat().st_size > 500 for path in tmp_path.rglob("*.nb[ic]"))
    assert code.exists()


@linux_only
def test_a_full_disk_stops_no_call(tmp_path):
    """The cache folder can be made, but no file may grow past 100 bytes."""
    code = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); {SMALL_JOB}"
    settings = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"} | UNOPTIMISED
    printed = output(start(code, **settings))
    assert printed == "[1, 0, 1, 1]"
    assert list(tmp_path.iterdir())
    assert not list(tmp_path.rglob("*.nbc"))


@linux_only
def test_an_install_with_nowhere_to_write(tmp_path):
    """A file stands where each cache folder would go, which stops even the superuser."""
    package = Path(skoptlabel.__file__).parent
    shutil.copytree(package, tmp_path / "skoptlabel", ignore=shutil.ignore_patterns("__pycache__"))
    for package in (tmp_path / "skoptlabel/engine").rglob("__init__.py"):
        blocker = package.with_name("__pycache__")
        blocker.touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocker))
    code = f"import skoptlabel; print(skoptlabel.__file__); {SMALL_JOB}"
    printed = output(start(code, cwd=tmp_path, **nowhere, **UNOPTIMISED))
    assert printed.splitlines() == [str(tmp_path / "skoptlabel/__init__.py"), "[1, 0, 1, 1]"]
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize(
    ("own", "top", "names"),
    [
        ("0::/job/step", "", ("memory.max", "memory.current", "inactive_file")),
        (
            "5:cpu:/other\n4:memory,pids:/job/step",
            "memory",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_the_limit_of_a_cgroup_above_our_own_counts(tmp_path, monkeypatch, own, top, names):
    for group, limit in (("", 9000), ("job", 1000), ("job/step", "max"), ("other", 400)):
        folder = tmp_path / top / group
        folder.mkdir(exist_ok=True)
        (folder / names[0]).write_text(f"{limit}\n")
        (folder / names[1]).write_text("300\n")
        (folder / "memory.stat").write_text(f"anon 5\n{names[2]} 100\n")
    (tmp_path / "own").write_text(own)
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    assert memory.free_bytes() == 800


def test_every_kernel_runs_without_the_compiler(capsys):
    code = """
for assets in (1, 3):
    for p in (
        {}, {"K": 3}, {"D": 3}, {"Q": 2}, {"beta": 1, "K": 4}, {"whole_shares": True},
        {"allow_short": True, "carry": 0.001}, {"allow_short": True, "K": 5}, {"per_asset": True},
    ):
        solution = OptimalTradeLabeler(**p).solve(walk(60, assets))
        print(solution.labels.T.to_numpy().tolist(), solution.summary().round(6).to_dict())
        print(solution.settled_at.to_dict("list"), len(solution.trades))
        if not p:
            print(solution.regret.round(6).to_dict("list"))
print("done")
"""
    interpreted = output(start(code, NUMBA_DISABLE_JIT="1"))
    exec(PRELUDE + code, {})
    compiled = capsys.readouterr().out.strip()
    assert interpreted.endswith("done")
    assert interpreted == compiled


def test_too_many_ties_are_refused_early():
    X, reports = [[100.0], [100.5]] * 250_000, []
    labeler = OptimalTradeLabeler(K=1000, D=5, allow_short=True)
    with (
        listening(lambda done, total: reports.append(done / total)),
        pytest.raises(MemoryError, match=r"paths that tie.*the limit is.*Reduce K"),
    ):
        labeler.fit_transform(X)
    assert all(share in (0, 1) for share in reports)  # no block of the capped search was done


@linux_only
def test_huge_counts_under_a_real_memory_cap():
    code = """
import itertools, re, resource
import numpy as np, pandas as pd
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from skoptlabel import OptimalTradeLabeler as Labeler
from skoptlabel import OptimalTradePolicy, TimeSplit, TrailingReturns, sweep, walk_forward
moves = np.random.default_rng(0).normal(0, 0.001, (10**6, 2))
large = pd.DataFrame(100 * np.exp(moves.cumsum(0)), columns=["A", "B"])
X, many = large[:200], range(1, 1001)
def policy(**parameters):
    return OptimalTradePolicy(make_pipeline(TrailingReturns(), Ridge()), Labeler(**parameters))
policy(per_asset=True, max_positions=1).fit(X).predict(X)  # loads or compiles its kernels
used = int(re.search(r"VmSize:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
resource.setrlimit(resource.RLIMIT_AS, (used + 10**9,) * 2)
for job in (
    lambda: Labeler(Q=10**9).fit(X),
    lambda: Labeler(Q=10**9).replay(X, np.zeros(200)),
    lambda: policy(Q=10**9).fit(X),
    lambda: sweep(Labeler(), X, {"Q": [1, 10**9]}),
    lambda: sweep(Labeler(), X, {"K": many, "D": many, "beta": many}),
    lambda: sweep(Labeler(), X, {"K": range(10**20)}),
    lambda: sweep(Labeler(), X, {"K": itertools.count()}),
    lambda: sweep(Labeler(), large, {"epsilon": np.linspace(0.001, 0.01, 4000)}),
    lambda: list(TimeSplit(10**9).split(X)),
    lambda: walk_forward(policy(), X, cv=10**9),
    lambda: policy(per_asset=True, max_positions=10**10).fit(X).predict(X).shape,
):
    try:
        print("=>", job())
    except (MemoryError, ValueError) as error:
        print("=>", error)
"""
    expected = [
        *["Q=1000000000 is above the number of holdings"] * 4,
        "1,000,000,000 points of grid",
        *["points of grid"] * 2,
        "4,000 points of grid need about 16.02 GB",
        *["too few for TimeSplit"] * 2,
        "(200, 2)",
    ]
    for text, answer in zip(expected, output(start(code)).split("=>")[1:], strict=True):
        assert text in answer
