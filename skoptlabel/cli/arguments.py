"""The flags. One that is not given is left out, so the library's defaults are the only ones."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

from skoptlabel import __version__
from skoptlabel.cli.shell import path_of

#: The parameters for which `sweep` takes several values.
SWEPT = ("epsilon", "beta", "carry", "K", "D", "Q", "delay", "max_positions")

#: The `--epsilon` of `demo`, where none is given.
DEMO_COST = 0.005

# As in `market.settings`, whose imports would make --help slow.
_OUTPUTS = ("holding", "name", "position", "action", "advantage", "target")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, argument_default=argparse.SUPPRESS, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"skoptlabel: error: {message}. See '{self.prog} --help'.\n")


class _Several(argparse.Action):
    """Collect values that are separated by spaces or commas, or given by repeating the flag."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        found = [value for part in values for value in part]
        setattr(namespace, self.dest, getattr(namespace, self.dest, []) + found)


def _several(convert: Callable[[str], Any]) -> dict[str, Any]:
    def split(text: str) -> list[Any]:
        return [convert(part.strip()) for part in text.split(",")]

    return {"action": _Several, "nargs": "+", "type": split}


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.01") from None


def _cost(text: str) -> float | str:
    return text if text[:1].isalpha() and text.lower() not in ("nan", "inf") else _number(text)


def _gap(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def bid_ask_of(words: list[str]) -> Any:
    """Return the parameter for the words of --bid-ask: BID ASK, or ASSET=BID ASK for each asset."""
    pairs = list(zip(words[::2], words[1::2], strict=False))
    named = [(*bid.split("=", 1), ask) for bid, ask in pairs if "=" in bid]
    if len(words) == 2 and not named:
        return pairs[0]
    if len(words) != 2 * len(named):
        raise ValueError("Write --bid-ask BID,ASK, or --bid-ask A=BID,ASK for each asset A.")
    return {asset: (bid, ask) for asset, bid, ask in named}


def _count(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number") from None


def _cap(text: str) -> int | None:
    return None if text.lower() == "none" else _count(text)


def _pair(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not (name and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name, value


def _carry(text: str) -> float | dict[str, float]:
    if "=" not in text:
        return _number(text)
    return {side: _number(value) for side, value in map(_pair, text.split(","))}


def _places(text: str) -> int | dict[str, int] | None:
    if "=" not in text:
        return _cap(text)
    return {side: _count(value) for side, value in map(_pair, text.split(","))}


def _output(text: str) -> str:
    if text not in _OUTPUTS:
        raise argparse.ArgumentTypeError(
            f"choose {', '.join(_OUTPUTS[:-1])} or {_OUTPUTS[-1]}; to name the file, use -o"
        )
    return text


def _add_model(parser: argparse.ArgumentParser, swept: bool, cost: float) -> None:
    group = parser.add_argument_group(
        "costs and constraints (each takes several values)" if swept else "costs and constraints"
    )
    for flag, convert, text in (
        ("--epsilon", _cost, f"cost of each leg, as 0.01 for 1 %% (default {cost}), or its column"),
        ("--beta", _number, "fixed cost of each leg (default 0)"),
        (
            "--carry",
            _number if swept else _carry,
            "fraction paid per row in an asset" + ("" if swept else ", or long=0,short=0.001"),
        ),
        ("-K", _cap, "most trades per trajectory (default none)"),
        ("-D", _count, "least rows between two trades (default 1)"),
        ("-Q", _count, "trajectories that never share a holding (default 1)"),
        (
            "--max-positions",
            _cap if swept else _places,
            "with --per-asset, the most assets held at once"
            + ("" if swept else ", or long=5,short=5"),
        ),
        ("--delay", _count, "rows from an order to its fill (default 0)"),
    ):
        group.add_argument(flag, help=text, **(_several(convert) if swept else {"type": convert}))

    add = parser.add_argument_group("market").add_argument
    add("--per-asset", action="store_true", help="label each asset on its own against cash")
    add("--universe", metavar="COLUMN", help="with --per-asset, true where an asset may be held")
    add("--allow-short", action="store_true", help="add a short holding for each asset")
    add("--whole-shares", action="store_true", help="round shares down")
    add("--synchronous", action="store_true", help="all trajectories trade when the first does")
    add("--initial-cash", type=_number, metavar="AMOUNT", help="in all (default 100000)")
    add("--base-currency", metavar="NAME", help="the name of holding 0 (default cash)")
    add("--fx", metavar="USD=COLUMN", help="each foreign currency's rate", **_several(_pair))
    add(
        "--currencies", metavar="ASSET=USD", help="each foreign asset's currency", **_several(_pair)
    )
    add("--diversify-at", metavar="TIME", help="always (default), start, or times", **_several(str))
    add("--trade-at", metavar="TIME", help="trade only at these times", **_several(str))
    add("--max-gap", type=_gap, metavar="SPAN", help="hold only cash over longer gaps, such as 1h")
    add("--n-jobs", type=_count, metavar="N", help="threads; -1 for all cores")


def _add_input(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("input").add_argument
    add(
        "files",
        nargs="+",
        type=path_of,
        metavar="FILE",
        help="CSV, TSV, Parquet (or a folder of it), Feather or .xlsx; several files, or a pattern "
        "such as *.csv, are joined on time",
    )
    add("--price-columns", metavar="NAME", help="the columns to take as prices", **_several(str))
    add("--time-column", metavar="NAME", help="the column that says when a row is; or DATE,HOUR")
    add("--symbol-column", metavar="NAME", help="the column that says which asset a row is of")
    add("--bid-ask", metavar="BID,ASK", help="columns of quotes; or A=BID,ASK", **_several(str))
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02/2024 is February")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, '.' or ','")
    add("--encoding", metavar="NAME", help="of text files, such as cp1251")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")


def _add_output(parser: argparse.ArgumentParser, swept: bool, has_files: bool) -> None:
    add = parser.add_argument_group("output").add_argument
    add("-o", "--out", type=path_of, metavar="OUT", help="the labels' file: .csv or .parquet")
    add(
        "--output",
        type=_output,
        metavar="KIND",
        help="holding (default), name, position, action, advantage, or target (y and weight)",
    )
    if has_files:
        add("--long", action="store_true", help="a row for each row of a long file, with its keys")
    add("--summary", type=path_of, metavar="FILE", help="also write the summary as a table")
    if not swept:
        add("--settled-at", action="store_true", help="add when each label or advantage was final")
        add("--report", type=path_of, metavar="FILE", help="also write return, risk and alpha")
        add("--periods-per-year", type=_number, metavar="N", help="for a report without dates")
    add("--plot", type=path_of, metavar="FILE", help="save a picture, such as labels.png")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of all three subcommands."""
    parser = _Parser(
        prog="skoptlabel",
        description="Label prices with what a trader with perfect hindsight would have held. "
        "The labels look ahead: they are targets, never features.",
    )
    parser.add_argument("--version", action="version", version=f"skoptlabel {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, text in (
        ("label", "label price files; without -o, CSV goes to standard output"),
        ("sweep", "label price files at every combination of the values given"),
        (
            "demo",
            "label ten embedded currencies of the ECB, each on its own, and print the summary",
        ),
    ):
        command = commands.add_parser(name, help=text, description=text)
        if name != "demo":
            _add_input(command)
        _add_output(command, swept=name == "sweep", has_files=name != "demo")
        _add_model(command, swept=name == "sweep", cost=DEMO_COST if name == "demo" else 0.001)
    return parser
