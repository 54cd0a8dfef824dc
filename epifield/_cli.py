"""What the commands share: options, examples, messages and exit codes."""

import argparse
import io
import os
import sys
import traceback
from collections.abc import Callable
from pathlib import Path

from epifield._errors import InputError, RunError
from epifield._scenario import examples, read_toml
from epifield._text import find_name

Commands = argparse._SubParsersAction


def add_scenario_command(commands: Commands, name: str, purpose: str) -> argparse.ArgumentParser:
    """Add a command that takes SCENARIO, --out, --set and --overwrite."""
    command = commands.add_parser(name, help=purpose, description=purpose)
    command.add_argument("scenario", metavar="SCENARIO", help="a TOML file or an example's name")
    add_output_options(command)
    return command


def add_output_options(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--out", metavar="DIR", type=Path, help="results folder (default: a new one in results/)"
    )
    command.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="override a key of the scenario, as in time.end=10; may be repeated",
    )
    command.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")


def add_example_command(commands: Commands) -> None:
    purpose = "list the examples, or print one to edit"
    command = commands.add_parser("example", help=purpose, description=purpose)
    command.add_argument("name", metavar="NAME", nargs="?")


def print_example(name: str | None, examples_dir: Path) -> None:
    bundled = examples(examples_dir)
    if name is not None:
        text = bundled[find_name(name, bundled, "example", "example")].read_text(encoding="utf-8")
        sys.stdout.write(text)
        return
    width = max(map(len, bundled))
    for example, path in bundled.items():
        print(f"{example:{width}}  {read_toml(path).get('title', '')}")


def describe_failure(error: BaseException) -> tuple[str, int]:
    """Return the one message for a failure, and the exit code."""
    if os.environ.get("EPIFIELD_DEBUG"):
        return "".join(traceback.format_exception(error)), 2 if isinstance(error, InputError) else 1
    if isinstance(error, InputError):
        return f"error: {error}", 2
    if isinstance(error, RunError):
        return f"error: {error}", 1
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted.", 1
    if isinstance(error, MemoryError):
        return "error: out of memory. Use fewer nodes or cells.", 1
    if isinstance(error, OSError) and error.strerror:
        return f"error: {error.filename or 'cannot write'}: {error.strerror}.", 1
    return (
        f"error: {type(error).__name__}: {error}\n"
        "This is a fault in epifield. EPIFIELD_DEBUG=1 shows where it arose."
    ), 1


def exit_code(main: Callable[[], object], quiet: bool = False) -> int:
    """Run a command: 0 if done, 2 for bad input, 1 for any other failure."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        # Examples are TOML, which is UTF-8, and summaries hold users' names.
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    try:
        main()
    except BrokenPipeError:
        # The reader, such as `head`, has gone; keep Python from flushing into the void at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (Exception, KeyboardInterrupt) as error:
        message, code = describe_failure(error)
        if not quiet:
            print(message, file=sys.stderr, flush=True)
        return code
    return 0
