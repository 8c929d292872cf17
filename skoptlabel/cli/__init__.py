"""The ``skoptlabel`` command. Nothing heavy is imported until the arguments are understood."""

import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from skoptlabel.cli.arguments import build_parser

__all__ = ["main"]

# The library's messages name parameters; these say how the command spells them.
_FLAGS = {
    "price_columns": "--price-columns",
    "time_column": "--time-column",
    "symbol_column": "--symbol-column",
    "bid_ask": "--bid-ask",
    "max_positions": "--max-positions",
    "max_gap": "--max-gap",
    "dayfirst": "--dayfirst or --no-dayfirst",
    "periods_per_year": "--periods-per-year",
    "decimal": "--decimal",
    "encoding": "--encoding",
    "sheet": "--sheet",
}


def _say(kind: str, message: Any) -> None:
    text = " ".join(str(message).split())
    flags = [flag for name, flag in _FLAGS.items() if re.search(rf"\b{name}\b", text)]
    hint = f" (here: {', '.join(flags)})" if flags else ""
    print(f"skoptlabel: {kind}: {text}{hint}", file=sys.stderr)


def _lack_of_memory(error: MemoryError) -> str:
    """Return the message for a lack of memory.

    Our own refusals name their remedy, but a failed allocation does not.
    """
    from skoptlabel.files.sources import out_of_memory

    return str(error) if type(error) is MemoryError and str(error) else out_of_memory(error)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = build_parser().parse_args(argv)
    try:
        from skoptlabel.cli.commands import run

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default", UserWarning)
            run(arguments)
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            _say("warning", message)
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    except BrokenPipeError:  # a reader such as `head` has closed the pipe
        return 141
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 1
    except MemoryError as error:
        _say("error", _lack_of_memory(error))
        return 1
    except (ValueError, TypeError, ImportError) as error:
        _say("error", error)
        return 1
    return 0
