"""Label records in a browser, an event at a time, and train a model on the labels.

  quakesift review triggers/ --labels labels.csv                    the table need not exist yet
  quakesift review triggers/ --labels labels.csv --model site.qsm   also what a model doubts
  quakesift review sorted/ --labels labels.csv --copy-labels        check a folder a class

The page is served on 127.0.0.1 only. Each answer is saved at once, and Ctrl+C ends the review.
"""

import argparse
import signal
import threading
import webbrowser
from pathlib import Path

from quakesift.cli.options import add_read_options, add_trust_option, read_options
from quakesift.core.errors import check_budget


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", nargs="+", type=Path, metavar="SOURCE", help="records, or an imported data set"
    )
    parser.add_argument(
        "--labels", required=True, type=Path, metavar="TABLE", help="the table to read and add to"
    )
    parser.add_argument("--model", type=Path, help="show this model's guesses and doubts")
    add_trust_option(parser)
    parser.add_argument(
        "--copy-labels",
        action="store_true",
        help="first put the labels of class folders or of a data set into the table",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="MODEL",
        help="the model file that the page trains (default: the table's name, with .qsm)",
    )
    parser.add_argument(
        "--budget", type=float, default=120, metavar="SECONDS", help="for that (default: 120)"
    )
    parser.add_argument("--seed", type=int, default=0, help="for the questions (default: 0)")
    parser.add_argument("--port", type=int, default=0, help="default: any that is free")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    add_read_options(parser)


def main(args: argparse.Namespace) -> int:
    from quakesift.labelling.page.server import listen, page_server
    from quakesift.labelling.page.training import TrainingProcess
    from quakesift.labelling.review.api import review

    check_budget(args.budget)
    options, labels = read_options(args), args.labels.expanduser()
    out = args.out or labels.with_suffix(".qsm")
    if not args.out and args.model and out.resolve() == args.model.resolve():
        out = out.with_stem(f"{out.stem}-new")  # The model may be in use.
    settings = {name: getattr(args, name) for name in ("model", "copy_labels", "seed", "trust")}
    with (
        listen(args.port) as listener,
        review(args.source, labels, options=options, **settings) as queue,
    ):
        training = TrainingProcess(queue.loop.listing.paths, labels, out, args.budget, options)
        with page_server(queue.loop, training, listener) as (server, address):
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            print(f"Label at {address} (Ctrl+C ends the review)", flush=True)
            if not args.no_browser:
                # Some browsers keep their caller until they are closed.
                threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
            server.serve_forever()  # It returns on Ctrl+C.
        is_all_read, count = queue.loop.reader.wait(0), sum(queue.counts().values())
    print(f"\n{'' if is_all_read else 'At least '}{count:,} events have a label in {labels}.")
    return 0
