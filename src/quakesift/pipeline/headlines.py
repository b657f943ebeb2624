"""Writing the headline scores: each experiment's few main scores, averaged over its seeds.

The stages that write the pages of results call this. Git keeps these files beside the pages, so
the scores can be read and compared between commits without DVC's cache.
"""

from collections.abc import Iterable

from quakesift.core.files import write_json
from quakesift.pipeline.jobs import read_mean_scores
from quakesift.pipeline.plan import Params, pages_dir


def write_headlines(data: str, experiments: Iterable[str], params: Params) -> None:
    """Write `metrics/<experiment>/<data>.json` in the pages' folder, for each experiment."""
    for experiment in experiments:
        path = pages_dir(params) / "metrics" / experiment / f"{data}.json"
        write_json(path, read_mean_scores(data, experiment))
