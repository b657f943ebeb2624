"""Train and score an experiment. This is a Hydra app, so settings are given as Hydra overrides.

  quakesift run experiment=kim2021_forest data=brady seed=0 output_dir=runs/brady
  quakesift run data=folder data.path=my_records model.trees=500
  quakesift run model._target_=sklearn.svm.SVC +model.C=3 transform=envelope_shape
  quakesift run -m model=forest,kmedoids seed=0,1,2 hydra/launcher=joblib
  quakesift run -m hydra/sweeper=search 'model.trees=int(interval(50,500))'
  quakesift run --config-path runs/brady --config-name config

With -m, it runs a sweep, which trains with many settings and ranks the results. The exit code is
then 1 if one of them failed.
"""

import argparse
from pathlib import Path

from quakesift.core.errors import ConfigError
from quakesift.training.app import HydraApp
from quakesift.training.config import CONF_DIR, list_choices
from quakesift.training.overrides import CONFIG_GROUPS

_INFO_CHOICES = ["all", "config", "defaults", "defaults-tree", "plugins", "searchpath"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # The flags are Hydra's own, with the same names.
    parser.add_argument("overrides", nargs="*", metavar="key=value", help="settings to override")
    parser.add_argument(
        "-m", "--multirun", action="store_true", help="sweep over comma-separated values"
    )
    parser.add_argument(
        "-c", "--cfg", choices=["job", "hydra", "all"], help="print the configuration, and stop"
    )
    parser.add_argument("--resolve", action="store_true", help="with --cfg: resolve interpolations")
    parser.add_argument("-p", "--package", help="with --cfg: print only this part, such as model")
    parser.add_argument(
        "-i",
        "--info",
        nargs="?",
        const="all",
        choices=_INFO_CHOICES,
        help="describe Hydra's set-up, and stop",
    )
    parser.add_argument("-cd", "--config-dir", type=Path, help="a folder of your own config groups")
    parser.add_argument(
        "-cp",
        "--config-path",
        type=Path,
        default=CONF_DIR,
        help="the folder of the main config file, such as the folder of a run to repeat",
    )
    parser.add_argument(
        "-cn", "--config-name", default="config", help="the name of the main config file"
    )
    # End the help with the choices in each config group. Studies have their own command.
    groups = [group for group in CONFIG_GROUPS if group != "study"]
    parser.epilog = "\n".join(f"{group}: {', '.join(list_choices(group))}" for group in groups)


def main(args: argparse.Namespace) -> int:
    config_file = args.config_path.resolve() / f"{args.config_name.removesuffix('.yaml')}.yaml"
    app = HydraApp(args.config_dir, config_file)
    display_flags = _collect_display_flags(args)
    overrides, is_sweep = app.prepare(args.overrides, args.multirun)
    if display_flags:
        app.show(overrides, display_flags)
        return 0

    if is_sweep:
        from quakesift.training.sweep import sweep

        ranking = sweep(app, overrides)
        print(ranking.summary())
        return 1 if ranking.failures else 0

    result = app.run(overrides)
    model_note = str(result.model_path) if result.model_path.exists() else "none; see the warning"
    # A model that contains the user's own code loads only if its modules are trusted.
    modules_to_trust = result.metrics["trust"]
    if modules_to_trust:
        trust_flags = " ".join(f"--trust {module}" for module in modules_to_trust)
        model_note += f"  (use it with {trust_flags})"
    print(f"{result.summary()}\nModel:  {model_note}\nReport: {result.report_path}")
    return 0


def _collect_display_flags(args: argparse.Namespace) -> list[str]:
    """Check and return the flags that make Hydra print something instead of running."""
    if args.cfg and args.info:
        raise ConfigError("Give either --cfg or --info.")
    if (args.resolve or args.package) and not args.cfg:
        raise ConfigError("--resolve and --package work only with --cfg. Add --cfg job.")
    values_by_flag = {"--cfg": args.cfg, "--info": args.info, "--package": args.package}
    flags = [f"{flag}={value}" for flag, value in values_by_flag.items() if value]
    if args.resolve:
        flags.append("--resolve")
    return flags
