"""Run a study, which repeats an experiment from one of the papers that quakesift reproduces.

  quakesift study fan2022_orders
  quakesift study kim2021_clusters data=brady output_dir=clusters

It prints its tables and a verdict on each of the paper's claims, and saves tables and figures.
"""

import argparse

from quakesift.training.config import list_choices

# Longer tables are only saved.
_MAX_ROWS_PRINTED = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="STUDY", help=", ".join(list_choices("study")))
    parser.add_argument(
        "overrides",
        nargs="*",
        metavar="key=value",
        help="settings to override, as for `quakesift run`",
    )


def main(args: argparse.Namespace) -> int:
    from quakesift.papers.runner import compose_study, run_study
    from quakesift.reporting.text import text_table

    config = compose_study(args.name, args.overrides)
    result, output_dir = run_study(args.name, config)

    print(f"{args.name} on {result.data}\n")
    for table_name, table in result.tables.items():
        if len(table) <= _MAX_ROWS_PRINTED:
            print(f"{table_name}.csv\n{text_table(table)}\n")
    for caution in result.cautions:
        print(f"Caution: {caution}\n")
    for claim in result.claims:
        print(f"{claim.statement}: {claim.verdict}. {claim.evidence}\n")
    print(f"Tables and figures are in {output_dir}")
    return 0
