"""Train and time one of aeon's classifiers: `peer_process.py PEER ARRAYS`.

benchmarks/peers.py starts this script with the Python of `.venv-peers`, where quakesift is not
installed. PEER is a key of `CLASSIFIERS`. ARRAYS is an NPZ file with the windows `train` and
`test`, both of shape (records, components, samples), and the `labels` of the training windows.

The script prints one line of JSON, with the `predicted` labels of the test windows and the
`seconds_per_record` that the prediction took.
"""

import json
import sys
import time

import numpy as np
from aeon.classification.convolution_based import MiniRocketClassifier, MultiRocketHydraClassifier
from aeon.classification.interval_based import QUANTClassifier

CLASSIFIERS = {
    "minirocket": MiniRocketClassifier,
    "quant": QUANTClassifier,
    "multirocket_hydra": MultiRocketHydraClassifier,
}


def main(peer: str, arrays_path: str) -> None:
    arrays = np.load(arrays_path)
    train_labels = arrays["labels"]
    test_windows = arrays["test"]
    model = CLASSIFIERS[peer](class_weight="balanced", random_state=0)
    model.fit(arrays["train"], train_labels)
    model.predict(test_windows[:2])  # Compile the prediction code before the timing starts.

    started = time.perf_counter()
    if peer == "quant":
        # QUANT's trees grow until their leaves are pure, and a pure leaf ignores the class weights.
        # Balance the classes here instead.
        class_counts = np.unique_counts(train_labels).counts
        balanced_scores = model.predict_proba(test_windows) / class_counts
        predicted = model.classes_[balanced_scores.argmax(axis=1)]
    else:
        predicted = model.predict(test_windows)
    seconds_per_record = (time.perf_counter() - started) / len(test_windows)
    print(json.dumps({"seconds_per_record": seconds_per_record, "predicted": predicted.tolist()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
