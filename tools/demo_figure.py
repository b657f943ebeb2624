"""Draw docs/demo.png from what `quakesift demo` has written into the working folder.

It shows the first new trigger of each true class, whatever the model made of it.
"""

from pathlib import Path

import obspy
import pandas as pd
from matplotlib.figure import Figure

import quakesift

DEMO = Path("quakesift-demo")
PICTURE = Path(__file__).parents[1] / "docs" / "demo.png"
CLASSES = {
    "event": ("A rock event", "#0072b2"),
    "blast": ("A blast", "#d55e00"),
    "noise": ("A noise trigger", "#555555"),
}


def main() -> None:
    model = quakesift.load(DEMO / "model.qsm")
    first_files = pd.read_csv(DEMO / "new_labels.csv").groupby("label")["file"].first()
    figure = Figure(figsize=(10, 2.7), layout="constrained")
    for axis, (label, (title, colour)) in zip(figure.subplots(1, 3), CLASSES.items(), strict=True):
        path = DEMO / "new_triggers" / first_files[label]
        for row, trace in enumerate(obspy.read(path).normalize()):
            axis.plot(trace.times(), trace.data - 2 * row, color=colour, linewidth=0.4)
        prediction = model.predict(path, by_event=True).iloc[0]
        answer = f"label: {prediction['label']}, probability {prediction['probability']:.2f}"
        axis.set_title(f"{title}\n{answer}", fontsize=11)
        axis.set(xlabel="Time (s)", yticks=[])
        axis.spines[["left", "top", "right"]].set_visible(False)
    figure.supylabel("Four simulated sensors", fontsize=10)
    figure.savefig(PICTURE, dpi=110)


if __name__ == "__main__":
    main()
