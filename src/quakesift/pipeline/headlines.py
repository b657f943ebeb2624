"""The headline scores that git keeps beside the pages."""

from collections.abc import Iterable

from quakesift.core.files import write_json
from quakesift.pipeline.jobs import mean_scores
from quakesift.pipeline.plan import Params, pages_dir


def write_headlines(data: str, experiments: Iterable[str], params: Params) -> None:
    """Write metrics/<experiment>/<data>.json, with the mean scores over the seeds."""
    for experiment in experiments:
        path = pages_dir(params) / "metrics" / experiment / f"{data}.json"
        write_json(path, mean_scores(data, experiment))
