"""ROC curves of a predictions table."""

import pandas as pd

_COLUMNS = ["class", "false_positive_rate", "true_positive_rate", "auc"]


def roc_table(predictions: pd.DataFrame) -> pd.DataFrame:
    """Give each tested class's curve against the rest, a row a point; none for a lone class."""
    from sklearn.metrics import auc, roc_curve

    tested = sorted(set(predictions["label"]))
    curves = []
    known = [name for name in tested if f"p_{name}" in predictions]
    for name in known if len(tested) > 1 else ():
        x, y, _ = roc_curve(predictions["label"] == name, predictions[f"p_{name}"])
        curves.append(pd.DataFrame(dict(zip(_COLUMNS, (name, x, y, auc(x, y)), strict=True))))
    return pd.concat(curves, ignore_index=True) if curves else pd.DataFrame(columns=_COLUMNS)
