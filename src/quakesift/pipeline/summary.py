"""The sentences that open a paper's page, made from its figures and verdicts."""

from collections.abc import Iterable

import pandas as pd

from quakesift.pipeline.plan import WITHHELD, Paper

OURS = "Ours: "


def summary(claims: pd.DataFrame, comparison: pd.DataFrame, paper: Paper) -> str:
    """Say what we measured, what reproduced, what did not, and what is open.

    Args:
        claims: Has the columns Claim, Data and Verdict.
        comparison: Has Quantity, Published, and for each data set a column that starts with `OURS`.
    """
    if (claims["Verdict"] == "withheld").any():
        return f"**{WITHHELD}** The figures below show only that every stage runs."
    headlines = comparison.set_index("Quantity").loc[list(paper.headlines)]
    findings = {
        "Measured": " ".join(_beside_published(row) for _, row in headlines.iterrows()),
        "Reproduced on real records": _listed(claims, "holds") or "No claim was shown to hold.",
        "Not reproduced on real records": _listed(claims, "does not hold") or "No claim failed.",
        "On simulated records": _listed(
            claims, "seen on our simulator", "not seen on our simulator"
        ),
        "Open": _listed(claims, "cannot tell", "not tested", "not tested at this budget"),
        "Needs the authors' data": f"We cannot tell {paper.needs_their_data}.",
    }
    return "\n".join(f"- **{what}.** {text}" for what, text in findings.items() if text)


def _beside_published(row: pd.Series) -> str:
    ours = _and(
        f"{figure} on {str(column).removeprefix(OURS)}"
        for column, figure in row.filter(like=OURS).items()
    )
    return f"{row.name} is {row['Published']} in the paper, and here {ours}."


def _listed(claims: pd.DataFrame, *verdicts: str) -> str:
    sentences = []
    for statement, own in claims[claims["Verdict"].isin(verdicts)].groupby("Claim"):
        parts = [
            verdict if "simulator" in verdict else f"{verdict} on {_and(f'`{s}`' for s in sets)}"
            for verdict in verdicts
            if len(sets := own["Data"][own["Verdict"] == verdict])
        ]
        sentences.append(f'"{statement}": {"; ".join(parts)}.')
    return " ".join(sentences)


def _and(parts: Iterable[str]) -> str:
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last
