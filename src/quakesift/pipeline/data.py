"""The data stages."""

import hashlib

from quakesift.core.arrays import batch_slices
from quakesift.core.files import write_json
from quakesift.datasets.build import build_dataset
from quakesift.pipeline.plan import LEFT_OUT, REAL_SETS, Params, data_stamp
from quakesift.pipeline.settings import data_overrides
from quakesift.training.config import compose, to_plain_dict


def prepare_data(data: str, params: Params) -> None:
    """Build a data set into the cache, where later stages find it, and stamp its content."""
    if data in REAL_SETS and not params["real_data"]:
        write_json(data_stamp(data), LEFT_OUT)
        return
    dataset = build_dataset(to_plain_dict(compose(data_overrides(data, params)).data))
    digest = hashlib.sha256(f"{dataset.spec}{dataset.table.to_csv(lineterminator='|')}".encode())
    for rows in batch_slices(dataset.windows):
        digest.update(dataset.windows[rows].data)
    write_json(
        data_stamp(data),
        {
            "data": dataset.title,
            "credit": dataset.credit,
            "shape": dataset.windows.shape,
            "sampling_rate": dataset.spec.sampling_rate,
            "records": dataset.table["label"].value_counts().sort_index().to_dict(),
            "sha256": digest.hexdigest(),
        },
    )
