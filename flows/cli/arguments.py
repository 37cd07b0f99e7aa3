"""The `ots` command. Each subcommand imports what it needs, so that `--help` answers at once."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal, NoReturn, get_args, get_origin

from flows.errors import RunError
from ots.errors import InputError
from pipeline.options import Options, SolveOptions, Study, flag, parse_options, public_name

INTERRUPTED = 130
_CASE = Study.model_fields["case"].description


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"ots {version('ots-pipeline')}")
        parser.exit()


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # the help and users' names need not fit the locale
            stream.reconfigure(errors="backslashreplace")
    try:
        parsed = _parser().parse_args(arguments)
        status = parsed.run(parsed)
        sys.stdout.flush()
    except InputError as error:
        print(f"ots: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("ots: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # as after `| head`; Python would complain again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (RunError, OSError) as error:  # StoreError is an OSError
        print(f"ots: {error}", file=sys.stderr)
        return 1
    return status


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="ots", description="Optimal transmission switching with open solvers.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    _add_solving_commands(commands)
    _add_store_commands(commands)
    return parser


def _command(
    commands: Any, name: str, run: Callable[[Any], int], text: str
) -> argparse.ArgumentParser:
    added = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
    added.set_defaults(run=run)
    return added


def _add_solving_commands(commands: Any) -> None:
    command = partial(_command, commands)
    solve = command("solve", _solve, "solve one instance now, and store nothing")
    solve.add_argument("case", metavar="CASE", help=_CASE)
    solve.add_argument("--json", action="store_true", help="Print one JSON object.")
    solve.add_argument("--export", type=Path, metavar="FILE", help="Write the switched case.")
    solve.add_argument(
        "--order",
        action="store_true",
        help="Also print an order of opening, with the cost after each step.",
    )
    _add_options(solve, SolveOptions)

    sweep = command("sweep", _sweep, "solve many instances as a Prefect flow, and store them")
    sweep.add_argument(
        "study",
        nargs="?",
        metavar="STUDY",
        help="A TOML file, or one of demo, pineda, fattahi, kocuk and ruiz. Flags override it. "
        "Without it or --case: demo.",
    )
    _add_options(sweep, Study)

    serve = command("serve", _serve, "run the Prefect server, its UI and the nightly sweep")
    serve.add_argument("--study", help="The nightly study. Default: demo.")
    serve.add_argument("--cron", default="0 2 * * *", help="Its schedule. Default: %(default)s.")
    serve.add_argument("--timezone", default="UTC", help="The schedule's. Default: %(default)s.")
    serve.add_argument(
        "--port", type=_whole(1, 65535), default=4200, help="On 127.0.0.1. Default: %(default)s."
    )
    _add_options(serve, Study, "store", "workers", "dask_address")


def _add_store_commands(commands: Any) -> None:
    command = partial(_command, commands)
    ingest = command("ingest", _ingest, "read cases into the store")
    ingest.add_argument("cases", nargs="+", metavar="CASE", help=_CASE)
    _add_options(ingest, Study, "store")

    report = command("report", _report, "write a sweep's report as one HTML file")
    report.add_argument("sweep", nargs="?", metavar="SWEEP", help="Without it: the latest.")
    report.add_argument(
        "--output", type=Path, metavar="FILE", help="Without it: in the store's folder `reports`."
    )
    _add_options(report, Study, "store")

    verify = command("verify", _verify, "check stored results again, from the stored data alone")
    verify.add_argument("sweep", nargs="?", metavar="SWEEP", help="Without it: every sweep.")
    _add_options(verify, Study, "store")

    priority = command("priority", _priority, "list the most opened branches, for --switchable")
    priority.add_argument("sweeps", nargs="*", metavar="SWEEP", help="Without any: all.")
    priority.add_argument("--case", metavar="NAME", help="The case, if the sweeps have several.")
    priority.add_argument("--top", type=_whole(1, 10**9), metavar="N", help="List at most N.")
    priority.add_argument("--output", type=Path, metavar="FILE", help="Write the list here.")
    _add_options(priority, Study, "store")


def _add_options(parser: argparse.ArgumentParser, model: type[Options], *only: str) -> None:
    """A flag for each field. Its value is left for pydantic to check, and absent if not given."""
    first = [name for name in ("case", "method", "instances") if name in model.model_fields]
    for name in only or dict.fromkeys([*first, *model.model_fields]):
        field = model.model_fields[name]
        kinds = (field.annotation, *get_args(field.annotation))
        choices = [c for kind in kinds if get_origin(kind) is Literal for c in get_args(kind)]
        text, default = field.description or "", field.default
        how: dict[str, Any] = {
            "metavar": "|".join(choices) or public_name(name).rpartition("_")[2].upper()
        }
        if field.annotation is bool:
            negative = name.startswith("no_")  # argparse would read its flag as "false"
            how = {"action": "store_true" if negative else argparse.BooleanOptionalAction}
            default = None
        elif get_origin(field.annotation) is list:
            how["action"], text, default = "append", f"{text} Repeatable.", ", ".join(default)
        elif int in kinds or float in kinds:
            how["metavar"] = "N" if int in kinds else "X"
        if default not in (None, ""):
            text += f" Default: {default}."
        how |= {"dest": name, "default": argparse.SUPPRESS, "help": text.replace("%", "%%")}
        parser.add_argument(flag(name), **how)


def _whole(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and len(text) < 20 and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"{text!r} is no whole number from {least} to {most}")
        return int(text)

    return parse


def _given(parsed: argparse.Namespace, model: type[Options]) -> dict[str, Any]:
    return {name: value for name, value in vars(parsed).items() if name in model.model_fields}


def _solve(parsed: argparse.Namespace) -> int:
    options = parse_options(SolveOptions, _given(parsed, SolveOptions))
    from flows.cli.solve_command import run

    return run(parsed.case, options, as_json=parsed.json, export=parsed.export, order=parsed.order)


def _sweep(parsed: argparse.Namespace) -> int:
    from flows.cli.sweep_command import run

    return run(parsed.study, _given(parsed, Study))


def _serve(parsed: argparse.Namespace) -> int:
    from flows.cli.serve_command import run

    return run(parsed.study, _given(parsed, Study), parsed.cron, parsed.timezone, parsed.port)


def _ingest(parsed: argparse.Namespace) -> int:
    from flows.cli.store_commands import ingest

    return ingest(parsed.cases, vars(parsed).get("store"))


def _report(parsed: argparse.Namespace) -> int:
    from flows.cli.store_commands import report

    return report(parsed.sweep, parsed.output, vars(parsed).get("store"))


def _verify(parsed: argparse.Namespace) -> int:
    from flows.cli.store_commands import verify

    return verify(parsed.sweep, vars(parsed).get("store"))


def _priority(parsed: argparse.Namespace) -> int:
    from flows.cli.store_commands import priority

    folder = vars(parsed).get("store")
    return priority(parsed.sweeps, parsed.case, parsed.top, parsed.output, folder)
