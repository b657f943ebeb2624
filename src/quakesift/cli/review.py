"""Label records in a browser, one event at a time, and train a model on the labels.

  quakesift review triggers/ --labels labels.csv                    the table need not exist yet
  quakesift review triggers/ --labels labels.csv --model site.qsm   also check a model's labels
  quakesift review sorted/ --labels labels.csv --copy-labels        check one folder per class

The page is served on 127.0.0.1 only. Each answer is saved at once, and Ctrl+C ends the review.
"""

import argparse
import signal
import threading
import webbrowser
from pathlib import Path

from quakesift.cli.options import add_read_options, add_trust_option, build_read_options
from quakesift.core.errors import check_budget


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        nargs="+",
        type=Path,
        metavar="SOURCE",
        help="waveform files or folders, or an imported data set",
    )
    parser.add_argument(
        "--labels",
        required=True,
        type=Path,
        metavar="TABLE",
        help="the table of labels to read and add to",
    )
    parser.add_argument(
        "--model", type=Path, help="show this model's labels, and the events it is unsure about"
    )
    add_trust_option(parser)
    parser.add_argument(
        "--copy-labels",
        action="store_true",
        help="first copy the labels of class folders or of a data set into the table",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="MODEL",
        help="where to save a model trained from the page (default: the table's name, with .qsm)",
    )
    parser.add_argument(
        "--budget",
        type=float,
        default=120,
        metavar="SECONDS",
        help="about how long training from the page may take (default: 120)",
    )
    parser.add_argument(
        "--seed", type=int, default=0, help="the random seed for the order of events (default: 0)"
    )
    parser.add_argument(
        "--port", type=int, default=0, help="the port of the page (default: any free port)"
    )
    parser.add_argument(
        "--no-browser", action="store_true", help="print the address, but do not open a browser"
    )
    add_read_options(parser)


def main(args: argparse.Namespace) -> int:
    from quakesift.labelling.page.server import listen, page_server
    from quakesift.labelling.page.training import TrainingProcess
    from quakesift.labelling.review.api import review

    check_budget(args.budget)
    options = build_read_options(args)
    table_path = args.labels.expanduser()
    model_path = args.out or _choose_default_model_path(table_path, args.model)
    with (
        listen(args.port) as listener,
        review(
            args.source,
            table_path,
            options=options,
            model=args.model,
            copy_labels=args.copy_labels,
            seed=args.seed,
            trust=args.trust,
        ) as queue,
    ):
        # The page's button for training runs `fit` in a separate process.
        training = TrainingProcess(
            queue.loop.listing.paths, table_path, model_path, args.budget, options
        )
        with page_server(queue.loop, training, listener) as (server, address):
            # Shut down cleanly on SIGTERM too, as on Ctrl+C.
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            print(f"Label at {address} (Ctrl+C ends the review)", flush=True)
            if not args.no_browser:
                # With some browsers, `webbrowser.open` blocks until the browser is closed.
                threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
            server.serve_forever()  # It returns on Ctrl+C.
        # Files are read in the background. Until that has finished, the count is a lower bound.
        is_all_read = queue.loop.reader.wait(0)
        n_labelled = sum(queue.counts().values())
    qualifier = "" if is_all_read else "At least "
    print(f"\n{qualifier}{n_labelled:,} events have a label in {table_path}.")
    return 0


def _choose_default_model_path(table_path: Path, input_model_path: Path | None) -> Path:
    """Name the new model after the table, but do not overwrite `--model`, which may be in use."""
    path = table_path.with_suffix(".qsm")
    if input_model_path and path.resolve() == input_model_path.resolve():
        return path.with_stem(f"{path.stem}-new")
    return path
