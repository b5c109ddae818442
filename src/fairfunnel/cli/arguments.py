"""The `fairfunnel` command: its flags, and how it ends. It loads nothing heavy until it runs."""

import argparse
import json
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from funnelbench._messages import printable, quoted

from ..errors import FunnelWarning, NoPolicyError, warns_once


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See {self.prog} --help.\n")


def parser() -> argparse.ArgumentParser:
    main = _Parser(prog="fairfunnel", description="Fair, readable rules for selection in stages.")
    commands = main.add_subparsers(dest="command", required=True)
    fit, audit, apply, report = (
        commands.add_parser(name, help=summary, description=summary)
        for name, summary in (
            ("fit", "Learn a policy from a log."),
            ("audit", "Measure the existing policy, or a new one, on all applicants."),
            ("apply", "Decide on applicants, as far as their features are known."),
            ("report", "Write the whole analysis of a log as one HTML page."),
        )
    )
    for command in (fit, audit, report):
        command.add_argument(
            "log", metavar="LOG", type=Path, help="CSV, TSV, Excel, Parquet or Stata"
        )
        command.add_argument(
            "--spec", metavar="FILE", type=Path, required=True, help="the funnel file"
        )
        command.add_argument(
            "--max-weight",
            metavar="W",
            type=float,
            help="cap weights (default: by the log's size; none for the paper method)",
        )
        command.add_argument(
            "--propensity-model",
            choices=("auto", "logistic", "boosting"),
            help="default: auto, but logistic for the paper method",
        )

    fit.add_argument(
        "--out", metavar="FILE", type=Path, required=True, help="the policy file to write"
    )
    fit.add_argument(
        "--method", choices=("stable", "paper"), default="stable", help="default: stable"
    )
    fit.add_argument(
        "--solver",
        choices=("native", "mosek", "scip"),
        default="native",
        help="for the paper method",
    )
    fit.add_argument(
        "--weighting",
        choices=("stagewise", "paper", "none"),
        default="stagewise",
        help="for the paper method",
    )
    fit.add_argument(
        "--effort", metavar="X", type=float, default=1.0, help="the optimiser's work (default: 1)"
    )
    fit.add_argument(
        "--time-limit", metavar="SECONDS", type=float, help="then return the best policy so far"
    )
    fit.add_argument("--random-state", metavar="SEED", type=int, default=0, help="default: 0")
    fit.add_argument(
        "--confidence",
        metavar="P",
        type=float,
        help="how often all limits must hold on new applicants",
    )

    for command in (fit, audit, report):
        command.add_argument(
            "--no-scorecard",
            dest="scorecard",
            action="store_false",
            help="fit each stage its own unrounded weights",
        )
        command.add_argument(
            "--max-features", metavar="K", type=int, help="the most columns that may earn points"
        )

    subject = audit.add_mutually_exclusive_group()
    subject.add_argument("--policy", metavar="FILE", type=Path, help="the policy file to audit")
    subject.add_argument(
        "--folds", metavar="K", type=int, help="cross-validate the default fit instead"
    )
    audit.add_argument(
        "--confidence", metavar="P", type=float, default=0.9, help="of the intervals (default: 0.9)"
    )

    audit.add_argument(
        "--hidden-bias",
        metavar="G",
        type=float,
        default=1.0,
        help="widen the intervals for an unrecorded factor that shifts the odds by up to G times",
    )

    audit.add_argument("--out", metavar="FILE", type=Path, help="save the impact table as CSV")

    apply.add_argument("policy", metavar="POLICY", type=Path, help="the policy file")
    apply.add_argument(
        "applicants", metavar="APPLICANTS", type=Path, help="CSV, TSV, Excel, Parquet or Stata"
    )
    apply.add_argument(
        "--out", metavar="FILE", type=Path, required=True, help="the CSV file to write"
    )
    apply.add_argument(
        "--rank", action="store_true", help="rank by score to keep this batch within the rates"
    )
    apply.add_argument(
        "--complete", action="store_true", help="take blanks as missing, not as still to come"
    )
    apply.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help='"." or ",", where it is ambiguous'
    )
    apply.add_argument(
        "--random-state", metavar="SEED", type=int, default=0, help="for ties under --rank"
    )
    apply.add_argument("--encoding", help="the file's code page, such as cp1251")
    apply.add_argument("--sheet", help="the sheet of a workbook")

    report.add_argument(
        "--out", metavar="FILE", type=Path, required=True, help="the HTML file to write"
    )
    report.add_argument("--folds", metavar="K", type=int, default=5, help="default: 5")
    for command in (audit, report):
        command.add_argument(
            "--by", metavar="COLUMN", help="also compare the groups within its levels"
        )

    for command in (fit, audit, apply, report):
        command.add_argument("--json", action="store_true", help="print JSON instead of tables")
    return main


def main(arguments: Sequence[str] | None = None) -> int:
    options = parser().parse_args(arguments)
    notes: list[str] = []
    try:
        figures, text = _run(options, notes)
        if options.json:
            text = json.dumps(figures | {"warnings": notes}, indent=2, allow_nan=False)
        _print(text)
    except KeyboardInterrupt:
        return _fail("Interrupted.", 130)
    except OSError as error:
        return _fail(
            f"{error.strerror}: {quoted(error.filename)}" if error.filename else str(error)
        )
    except NoPolicyError as error:
        return _fail(str(error), 3)
    except (ValueError, RuntimeError, ImportError, MemoryError) as error:
        return _fail(str(error) or "Out of memory.")
    return 0


@warns_once
def _run(options: argparse.Namespace, notes: list[str]) -> tuple[dict[str, Any], str]:
    """Prints the warnings and adds them to `notes`, even on a failure, which they often explain."""
    from . import commands

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FunnelWarning)
        try:
            return getattr(commands, options.command)(options)
        finally:
            notes += dict.fromkeys(" ".join(str(note.message).split()) for note in caught)
            for note in notes:
                print(f"warning: {note}", file=sys.stderr)


def _print(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        # Python would otherwise try the same output again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # a reader such as head has seen enough
            raise OSError(f"The results could not be printed: {error.strerror}.") from error


def _fail(message: str, status: int = 1) -> int:
    print(f"error: {printable(' '.join(message.split()))}", file=sys.stderr)
    return status
