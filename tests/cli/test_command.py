import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skoptlabel import OptimalTradeLabeler, sweep
from skoptlabel.cli import commands
from tests.markets import bars, quoted, sessions, walk

X = walk(40, "ABC").round(2)
IS_WINDOWS = sys.platform == "win32"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X[::-1].to_csv("in.csv")
    return tmp_path


def table(text):
    return pd.read_csv(io.StringIO(text), index_col=0)


@pytest.mark.parametrize(
    ("flags", "parameters"),
    [
        ("", {}),
        (
            "--epsilon 0.004 --beta 5 -K 6 -D 2 -Q 2",
            {"epsilon": 0.004, "beta": 5, "K": 6, "D": 2, "Q": 2},
        ),
        ("--per-asset --n-jobs -1 --output name", {"per_asset": True, "output": "name"}),
        ("--whole-shares --initial-cash 150", {"whole_shares": True, "initial_cash": 150}),
        (
            "-Q 2 --synchronous --diversify-at start",
            {"Q": 2, "synchronous": True, "diversify_at": "start"},
        ),
        ("--trade-at 2021-01-05,2021-01-20 2021-02-01", {"trade_at": X.index[[1, 12, 20]]}),
        ("--allow-short --carry short=0.003", {"allow_short": True, "carry": {"short": 0.003}}),
        (
            "--fx USD=A --currencies C=USD --price-columns C --output position",
            {
                "fx": {"USD": "A"},
                "currencies": {"C": "USD"},
                "price_columns": ["C"],
                "output": "position",
            },
        ),
    ],
)
def test_label_prints_the_librarys_labels(run, flags, parameters):
    status, out, err = run(f"label in.csv {flags}")
    expected = OptimalTradeLabeler(**parameters).fit_transform(X)
    assert (status, out) == (0, expected.to_csv(lineterminator="\n"))
    assert "prices from" in err
    assert "total_return" in err
    assert "--per-asset" in flags or "codes: 0=cash, 1=" in err


def test_files_plots_and_summaries(run):
    for name in "AB":
        bars(X[name]).to_csv(f"{name}.csv")
    status, out, err = run(
        "label A.csv B.csv --per-asset -o out.parquet --plot p.png --summary s.tsv"
    )
    assert (status, out) == (0, "")
    assert "A.csv: prices from 'Close'" in err
    solution = OptimalTradeLabeler(per_asset=True).solve(X[["A", "B"]])
    np.testing.assert_array_equal(
        pd.read_parquet("out.parquet")[["label_A", "label_B"]], solution.labels
    )
    np.testing.assert_allclose(pd.read_csv("s.tsv", sep="\t", index_col=0), solution.summary())
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_sweep(run):
    status, out, err = run("sweep in.csv --epsilon 0.001,0.01 -K none 2 --plot p.svg")
    expected = sweep(OptimalTradeLabeler(), X, {"epsilon": [0.001, 0.01], "K": [None, 2]})
    assert status == 0
    assert list(table(out))[:2] == ["epsilon=0.001 K=none label", "epsilon=0.001 K=2 label"]
    np.testing.assert_array_equal(table(out), expected.labels)
    assert "n_trades" in err
    assert "<svg" in Path("p.svg").read_text("utf-8")


def test_a_sweep_of_the_target_prints_its_figures(run):
    status, _, err = run("sweep in.csv --epsilon 0.001,0.01 --output target --plot p.svg")
    assert status == 0
    assert "look_ahead" in err
    assert "hold_mean" not in err


def test_demo(run):
    status, out, _ = run("demo")
    assert status == 0
    assert "European Central Bank" in out
    assert "total_return" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("label absent.csv", "absent.csv: " if IS_WINDOWS else "absent.csv: No such file"),
        ("label .", "Is a directory"),
        ("label in.csv --epsilon 1%", "--epsilon"),
        ("label in.csv --epsilon 5", "0.01 is 1 %"),
        ("label in.csv -Q 9", "Q=9"),
        ("label in.csv --fx USD", "NAME=VALUE"),
        ("label in.csv --price-columns Z", "--price-columns"),
        ("label in.csv --encoding klingon", "Unknown encoding"),
        ("label in.csv --output out.csv", "use -o"),
        ("label in.csv -o ./in.csv", "is an input"),
        ("label in.csv -o link.csv", "is an input"),
        ("label in.csv -o absent/out.csv", "does not exist"),
        ("label in.csv -o out.xlsx", ".parquet"),
        ("label in.csv -o out.csv --summary out.csv", "same name"),
        ("label in.csv -o out.csv --plot plot.csv", ".png"),
        ("sweep in.csv", "--epsilon"),
        ("sweep in.csv --epsilon 0.1 7", "epsilon=7"),
    ],
)
def test_a_mistake_gives_one_line_and_changes_nothing(run, folder, line, message):
    link = os.link if IS_WINDOWS else os.symlink  # Windows restricts symbolic links
    link("in.csv", "link.csv")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    status, out, err = run(line)
    assert status in (1, 2)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_output_is_whole_or_absent(run, folder, monkeypatch, fault):
    def fail_midway(result, path):
        path.write_text("half")
        raise fault

    monkeypatch.setattr(commands, "_save_plot", fail_midway)
    Path("out.csv").write_text("earlier")
    status, _, err = run("label in.csv -o out.csv --plot p.png")
    assert status in (1, 130)
    assert err.count("\n") == 1
    assert sorted(path.name for path in folder.iterdir()) == ["in.csv", "out.csv"]
    assert Path("out.csv").read_text() == "earlier"


def test_names_never_become_formulas(run):
    X.set_axis(["=1+1", "@B", "-C"], axis=1).rename_axis("+Date").to_csv("in.csv")
    assert run("label in.csv --output action")[1].startswith("'+Date,'=1+1,'@B,'-C\n")
    assert ",-1" in run("label in.csv --output action")[1]
    assert set(table(run("label in.csv --output name")[1])["label"]) <= {
        "cash",
        "'=1+1",
        "'@B",
        "'-C",
    }
    run("label in.csv --per-asset --summary s.csv")
    assert pd.read_csv("s.csv")["trajectory"].tolist() == ["'=1+1", "'@B", "'-C"]


def test_a_warning_is_one_line(run):
    X.assign(B=0).to_csv("in.csv")
    status, _, err = run("label in.csv")
    assert status == 0
    assert err.count("skoptlabel: warning: A price of 0") == 1


def test_progress_only_in_a_terminal(run, monkeypatch):
    monkeypatch.setattr(commands, "_PATIENCE", 0)
    assert "labelling" not in run("label in.csv")[2]
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "labelling: 100%" in run("label in.csv")[2]


@pytest.mark.parametrize("line", ["--help", "label --help", "sweep --help"])
def test_help_imports_nothing_heavy(line):
    command = [sys.executable, "-X", "importtime", "-m", "skoptlabel", *line.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "usage: skoptlabel" in done.stdout
    imported = {row.split("|")[-1].strip() for row in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"numba", "sklearn", "pandas"}


def test_a_draft_is_an_ordinary_file_beside_its_target(run, folder, monkeypatch):
    drafts = []
    monkeypatch.setattr(commands, "_save_plot", lambda result, path: drafts.append(path))
    assert run("label in.csv -o out.csv --plot p.png")[0] == 0
    assert drafts[0].parent == folder.resolve()
    assert Path("out.csv").stat().st_mode == Path("in.csv").stat().st_mode


def test_execution_flags(run):
    day = sessions(4, "AB")
    quotes = quoted(day["A"]).set_axis(["b", "a"], axis=1).assign(fee=np.linspace(0, 0.002, 56))
    quotes.to_csv("quotes.csv")
    labeler = OptimalTradeLabeler("fee", delay=1, max_gap="1h", bid_ask=("b", "a"))
    out = run("label quotes.csv --epsilon fee --delay 1 --max-gap 1h --bid-ask b,a")[1]
    assert out == labeler.fit_transform(quotes).to_csv(lineterminator="\n")
    swept = table(
        run("sweep quotes.csv --epsilon fee 0.1 --delay 0 1 --max-gap 1h --bid-ask A=b,a")[1]
    )
    assert swept["epsilon=fee delay=1 label"].equals(table(out)["label"].rename(None))


@pytest.mark.parametrize("output", ["holding", "name", "action"])
def test_the_delay_of_a_long_file_counts_each_symbols_own_rows(run, output):
    long = (
        X.stack().rename("close").rename_axis(["Date", "symbol"]).sample(frac=0.6, random_state=0)
    )
    long.to_csv("long.csv")
    wide = table(run(f"label long.csv --per-asset --delay 2 --output {output}")[1])
    expected = OptimalTradeLabeler(per_asset=True, delay=2, output=output).fit_transform(long)
    found = [wide.loc[str(day.date())].iloc["ABC".index(symbol)] for day, symbol in long.index]
    assert found == expected.iloc[:, 0].tolist()
    assert list(wide) == list(table(run(f"label long.csv --per-asset --output {output}")[1]))


@pytest.mark.parametrize(
    ("flags", "parameters"),
    [
        ("--delay 1 -D 3", {"delay": 1, "D": 3}),
        ("--delay 1 --carry 0.002", {"delay": 1, "carry": 0.002}),
        ("--max-gap 30D -D 3", {"D": 3}),  # no gap is that long
    ],
)
def test_a_wait_and_a_carry_count_the_hours_that_stand_beside_a_date(run, flags, parameters):
    times = pd.MultiIndex.from_product([X.index[:20], range(10, 16)], names=["date", "hour"])
    wide = walk(len(times), "ABC").set_axis(times).rename_axis(columns="symbol")
    long = wide.stack().rename("close").sample(frac=0.6, random_state=0).sort_index()
    long.to_csv("long.csv")
    status, out, said = run(f"label long.csv --per-asset {flags}")
    assert status == 0, said

    # The same table with one plain number for each time.
    steps = long.groupby(level=["date", "hour"]).ngroup().to_numpy()
    plain = long.reset_index()[["symbol", "close"]].assign(time=steps)
    expected = OptimalTradeLabeler(per_asset=True, **parameters).fit_transform(plain)
    labels = table(out)[["label_A", "label_B", "label_C"]].to_numpy()
    found = labels[steps, plain["symbol"].map("ABC".index)]
    np.testing.assert_array_equal(found, expected["label"])


def test_the_report(run):
    assert run("label in.csv --per-asset --report report.csv")[0] == 0
    expected = OptimalTradeLabeler(per_asset=True).solve(X).report()
    pd.testing.assert_frame_equal(
        pd.read_csv("report.csv", index_col=0).rename_axis(None), expected
    )
    X.to_csv("plain.csv", index=False)
    status, out, err = run("label plain.csv --report other.csv")
    assert (status, out, Path("other.csv").exists()) == (1, "", False)
    assert "--periods-per-year" in err
    assert run("label plain.csv --report other.csv --periods-per-year 252")[0] == 0


def test_settled_at_stands_beside_the_labels_or_the_advantages(run):
    solution = OptimalTradeLabeler(per_asset=True).solve(X)
    for flags, expected in (
        ("", solution.settled_at),
        ("--output action", solution.settled_at),
        ("--output advantage", solution.advantage_settled_at),
    ):
        found = table(run(f"label in.csv --per-asset --settled-at {flags}")[1])
        assert list(found)[3:] == ["settled_at_A", "settled_at_B", "settled_at_C"]
        np.testing.assert_array_equal(found.iloc[:, 3:].apply(pd.to_datetime), expected)
    assert list(table(run("label in.csv --settled-at")[1])) == ["label", "settled_at"]


def test_settled_at_of_a_long_file_counts_each_symbols_own_rows(run):
    long = X.stack().rename_axis(["Date", "symbol"]).rename("close").drop(X.index[5], level=0)
    long.drop((X.index[9], "B")).to_csv("long.csv")
    run("label long.csv --per-asset --delay 1 --settled-at -o out.parquet")
    found = pd.read_parquet("out.parquet").set_index("Date")["settled_at_B"]
    solution = OptimalTradeLabeler(per_asset=True, delay=1).solve(long.drop((X.index[9], "B")))
    expected = solution.settled_at["label"].xs("B", level=1).reindex(found.index)
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("flags", "parameters"),
    [
        ("-K 4 -D 2 --beta 5 -Q 2", {"K": 4, "D": 2, "beta": 5, "Q": 2}),
        ("--per-asset --summary summary.csv", {"per_asset": True}),
        ("--per-asset --max-positions 1 -D 3", {"per_asset": True, "max_positions": 1, "D": 3}),
    ],
)
def test_the_target(run, flags, parameters):
    status, out, _ = run(f"label in.csv --output target {flags}")
    expected = OptimalTradeLabeler(output="target", **parameters).fit_transform(X)
    assert status == 0
    assert list(table(out)) == list(expected)
    np.testing.assert_allclose(table(out), expected)


@pytest.mark.parametrize("names", ["A", "ABC"])
@pytest.mark.parametrize("flags", ["label --delay 1", "sweep --allow-short --delay 0 1"])
def test_the_target_of_a_long_file_is_that_of_the_wide_one(run, flags, names):
    wide = X[list(names)].assign(A=X["A"][5:-5])
    wide.dropna(how="all").to_csv("wide.csv")
    wide.stack().dropna().rename_axis(["Date", "symbol"]).rename("close").to_csv("long.csv")
    command, flags = flags.split(maxsplit=1)
    from_long, from_wide = (
        table(run(f"{command} {name}.csv --per-asset --output target {flags}")[1])
        for name in ("long", "wide")
    )
    from_long.columns = from_long.columns.str.replace("close", "A")  # one symbol has no name
    is_weight = from_wide.columns.str.contains("weight")
    is_learnt = np.repeat(from_wide.loc[:, is_weight].to_numpy() > 0, 2, axis=1)
    assert is_learnt.mean() > 0.8
    pd.testing.assert_frame_equal(from_long * (is_learnt | is_weight), from_wide * is_learnt)


def test_the_target_is_dated_by_its_advantage(run):
    found = table(run("label in.csv --per-asset --output target --settled-at")[1])
    expected = OptimalTradeLabeler(per_asset=True).solve(X).advantage_settled_at
    np.testing.assert_array_equal(found.iloc[:, 6:].apply(pd.to_datetime), expected)
    status, _, error = run("label in.csv --output target --settled-at")
    assert status == 1
    assert "Add --per-asset" in error
