"""Train and score an experiment. This is a Hydra app: settings are Hydra overrides.

quakesift run experiment=kim2021_forest data=brady seed=0 output_dir=runs/brady
quakesift run data=folder data.path=my_records model.trees=500
quakesift run model._target_=sklearn.svm.SVC +model.C=3 transform=envelope_shape
quakesift run -m model=forest,kmedoids seed=0,1,2 hydra/launcher=joblib
quakesift run -m hydra/sweeper=search 'model.trees=int(interval(50,500))'
quakesift run --config-path runs/brady --config-name config
"""

import argparse
from pathlib import Path

from quakesift.core.errors import ConfigError
from quakesift.training.app import HydraApp
from quakesift.training.config import CONF_DIR, options_of
from quakesift.training.overrides import GROUPS

_INFO = ["all", "config", "defaults", "defaults-tree", "plugins", "searchpath"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("overrides", nargs="*", metavar="key=value")
    add("-m", "--multirun", action="store_true", help="sweep over comma-separated values")
    add("-c", "--cfg", choices=["job", "hydra", "all"], help="print the configuration, and stop")
    add("--resolve", action="store_true", help="with --cfg: resolve interpolations")
    add("-p", "--package", help="with --cfg: print only this part, such as model")
    add("-i", "--info", nargs="?", const="all", choices=_INFO, help="describe Hydra's set-up")
    add("-cd", "--config-dir", type=Path, help="a folder of your own config groups")
    add("-cp", "--config-path", type=Path, default=CONF_DIR, help="such as a run to repeat")
    add("-cn", "--config-name", default="config", help="the file there to start from")
    groups = (f"{group}: {', '.join(options_of(group))}" for group in GROUPS if group != "study")
    parser.epilog = "\n".join(groups)


def main(args: argparse.Namespace) -> int:
    primary = args.config_path.resolve() / f"{args.config_name.removesuffix('.yaml')}.yaml"
    app = HydraApp(args.config_dir, primary)
    flags = _listing_flags(args)
    overrides, is_sweep = app.prepare(args.overrides, args.multirun)
    if flags:
        app.show(overrides, flags)
        return 0

    if is_sweep:
        from quakesift.training.sweep import sweep

        ranking = sweep(app, overrides)
        print(ranking.summary())
        return 1 if ranking.failures else 0

    result = app.run(overrides)
    model = str(result.model_path) if result.model_path.exists() else "none; see the warning"
    if trust := result.metrics["trust"]:
        model += f"  (use it with {' '.join(f'--trust {module}' for module in trust)})"
    print(f"{result.summary()}\nModel:  {model}\nReport: {result.report_path}")
    return 0


def _listing_flags(args: argparse.Namespace) -> list[str]:
    """Give the flags that make Hydra print something instead of running."""
    if args.cfg and args.info:
        raise ConfigError("Give either --cfg or --info.")
    if (args.resolve or args.package) and not args.cfg:
        raise ConfigError("--resolve and --package work only with --cfg. Add --cfg job.")
    values = {"--cfg": args.cfg, "--info": args.info, "--package": args.package}
    flags = [f"{flag}={value}" for flag, value in values.items() if value]
    return [*flags, "--resolve"] if args.resolve else flags
