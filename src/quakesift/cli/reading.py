"""The options of every command that reads users' files."""

import argparse

from quakesift.io.options import DATE_ORDERS, ReadOptions


def add_read_options(parser: argparse.ArgumentParser) -> None:
    """Add `--rate`, `--encoding`, `--date-order` and `--timezone`."""
    group = parser.add_argument_group("for files that do not say")
    group.add_argument("--rate", type=float, metavar="HZ", help="the sampling rate")
    group.add_argument(
        "--encoding", metavar="NAME", help="the code page of text, such as gbk or cp1252"
    )
    group.add_argument(
        "--date-order",
        type=str.lower,
        choices=DATE_ORDERS,
        help="how to read dates such as 01/02/2024",
    )
    group.add_argument(
        "--timezone",
        metavar="ZONE",
        help="the zone of written times, such as Asia/Shanghai or +08:00 (default: UTC)",
    )


def read_options(args: argparse.Namespace) -> ReadOptions:
    """Collect what `add_read_options` parsed."""
    return ReadOptions(args.rate, args.encoding, args.date_order, args.timezone)
