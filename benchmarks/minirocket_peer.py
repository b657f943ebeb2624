"""MiniRocket's side of benchmarks/minirocket.py, run by the Python of `.venv-minirocket`.

It trains on the arrays in the file it is given. Then, for each line on stdin, it predicts the
test windows and answers with a line of JSON, so that both sides can be timed in turn.
"""

import json
import sys
import time

import numpy as np
from aeon.classification.convolution_based import MiniRocketClassifier


def main() -> None:
    arrays = np.load(sys.argv[1])
    model = MiniRocketClassifier(random_state=0).fit(arrays["train"], arrays["labels"])
    test = arrays["test"]
    for _ in sys.stdin:
        started = time.perf_counter()
        predicted = model.predict(test)
        seconds = time.perf_counter() - started
        print(json.dumps({"seconds": seconds, "predicted": predicted.tolist()}), flush=True)


if __name__ == "__main__":
    main()
