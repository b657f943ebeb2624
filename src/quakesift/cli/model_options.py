"""The arguments of every command that opens or makes a model file."""

import argparse
from pathlib import Path


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """Add `MODEL` and `--trust`."""
    parser.add_argument("model", type=Path, metavar="MODEL", help="a model file, such as model.qsm")
    add_trust_option(parser)


def add_trust_option(parser: argparse.ArgumentParser) -> None:
    """Add `--trust`, which collects a list."""
    parser.add_argument(
        "--trust",
        action="append",
        default=[],
        metavar="MODULE",
        help="let the model run code from this module or package; may be repeated",
    )


def add_role_option(parser: argparse.ArgumentParser) -> None:
    """Add `--role`, which collects a list of (class, role)."""
    parser.add_argument(
        "--role",
        action="append",
        default=[],
        type=_class_and_role,
        metavar="CLASS=ROLE",
        help="say that a class is a rock `event`, an `other` source or `noise`; may be repeated",
    )


def _class_and_role(text: str) -> tuple[str, str]:
    label, _, role = text.rpartition("=")
    if not label:
        raise argparse.ArgumentTypeError(f"write CLASS=ROLE, such as VT=event, not '{text}'")
    return label, role
