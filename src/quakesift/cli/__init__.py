"""The `quakesift` command. Each subcommand is a module here, imported only when it is asked for."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from quakesift.core.errors import QuakesiftError, describe_missing_library
from quakesift.core.lazy import tune_garbage_collector
from quakesift.core.terminal import log_to_stderr
from quakesift.core.user_code import raised_in_user_code
from quakesift.version import __version__

# Name: (module with `add_arguments(parser)` and `main(args) -> int`, summary)
COMMANDS = {
    "demo": ("demo", "sort simulated rock events, blasts and noise, with no download"),
    "review": ("review", "label records in a browser, and train on the labels"),
    "fit": ("fit", "find the best model for your own records"),
    "predict": ("predict", "classify files with a saved model"),
    "evaluate": ("evaluate", "score a saved model on newly labelled records"),
    "detect": ("detect", "find events in continuous records"),
    "watch": ("watch", "classify files as a recorder drops them into a folder"),
    "info": ("info", "show what is in waveform files, and what looks wrong"),
    "import": ("import_data", "turn labelled files into a SeisBench-format data set"),
    "cluster": ("cluster", "group unlabelled records, then spread a few labels to all"),
    "run": ("run", "train and score an experiment, or sweep many, with Hydra"),
    "compare": ("compare", "rank finished runs and sweeps, with paired tests"),
    "study": ("study", "run one of the papers' studies and draw its figure"),
    "ui": ("ui", "open the MLflow UI on this project's runs"),
    "cache": ("cache", "show the size of the cache, or prune it"),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code: 0, 1 if some input failed, 2 for a mistake."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    name = _overview().parse_args(arguments[:1] or ["--help"]).command
    module, summary = COMMANDS[name]
    log_to_stderr()
    if argv is None:
        tune_garbage_collector()
    # A pipe on Windows would otherwise get a code page that lacks most scripts.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        command = import_module(f"quakesift.cli.{module}")
        parser = argparse.ArgumentParser(
            f"quakesift {name}",
            description=command.__doc__ or summary,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        command.add_arguments(parser)
        return int(command.main(parser.parse_intermixed_args(arguments[1:])))
    except BrokenPipeError:
        # The reader, such as `head`, has had enough; keep Python's last flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (QuakesiftError, OSError) as error:
        if raised_in_user_code(error):
            raise
        print(f"quakesift {name}: {error}", file=sys.stderr)
        return 2
    except ModuleNotFoundError as error:
        if raised_in_user_code(error):
            raise
        print(f"quakesift {name}: {describe_missing_library(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


def _overview() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:<10}{summary}" for name, (_, summary) in COMMANDS.items())
    parser = argparse.ArgumentParser(
        "quakesift",
        usage="quakesift COMMAND [ARGUMENT ...]",
        description="Sort microseismic records into rock events, blasts and noise.",
        epilog=f"commands:\n{listing}\n\n`quakesift COMMAND --help` describes each.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("command", choices=COMMANDS, metavar="COMMAND", help=argparse.SUPPRESS)
    parser.add_argument("--version", action="version", version=f"quakesift {__version__}")
    return parser
