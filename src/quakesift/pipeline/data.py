"""The `dvc repro` stages that build a data set.

The windows go into quakesift's own cache, where later stages find them. DVC tracks only a small
*stamp* file, with a description and a hash of the contents. So a code change that leaves the
windows as they were does not rerun any training.
"""

import hashlib

from quakesift.core.arrays import batch_slices
from quakesift.core.files import write_json
from quakesift.datasets.build import build_dataset
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.pipeline.plan import LEFT_OUT_MARKER, REAL_SETS, Params, stamp_file
from quakesift.pipeline.settings import data_overrides
from quakesift.training.config import compose, to_plain_dict


def prepare_data(data: str, params: Params) -> None:
    """Build a data set into the cache, and write its stamp.

    Args:
        data: The name of a file in `conf/data`.
        params: The contents of params.yaml. If its `real_data` is false, a real set is not built,
            and its stamp marks it as left out.
    """
    if data in REAL_SETS and not params["real_data"]:
        write_json(stamp_file(data), LEFT_OUT_MARKER)
        return
    config = compose(data_overrides(data, params))
    dataset = build_dataset(to_plain_dict(config.data))
    stamp = {
        "data": dataset.title,
        "credit": dataset.credit,
        "shape": dataset.windows.shape,
        "sampling_rate": dataset.spec.sampling_rate,
        "records": dataset.table["label"].value_counts().sort_index().to_dict(),
        "sha256": _hash_contents(dataset),
    }
    write_json(stamp_file(data), stamp)


def _hash_contents(dataset: WindowSet) -> str:
    """Hash the window shape, the table of records and all samples."""
    table_text = dataset.table.to_csv(lineterminator="|")  # The default depends on the system.
    digest = hashlib.sha256(f"{dataset.spec}{table_text}".encode())
    for rows in batch_slices(dataset.windows):
        digest.update(dataset.windows[rows].data)
    return digest.hexdigest()
