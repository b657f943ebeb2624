import numpy as np
import pandas as pd
import pytest
from obspy import Stream

from quakesift.core.diagnostics import Diagnostic, Level, status_text
from quakesift.core.records import RecordInfo
from quakesift.prediction.classifier import Classifier
from quakesift.prediction.pooling import vote_on_records
from tests.array_records import spectral_model
from tests.synthetic import trace, waveform

CLIPPED, SHORT = Diagnostic("clipped", "clipped"), Diagnostic("short", "short; padded")
DOUBT, FLAT = Diagnostic("doubt", "in doubt", Level.REVIEW), Diagnostic("flat", "flat", Level.ERROR)


@pytest.mark.parametrize(
    ("findings", "expected"),
    [
        ([[], []], "ok"),
        ([[CLIPPED, SHORT]], "warning: clipped; short; padded"),
        ([[CLIPPED, SHORT], [SHORT]], "warning: clipped (A); short; padded"),
        ([[SHORT], []], "warning: short; padded (A)"),
        ([[], [CLIPPED], [FLAT]], "warning: no vote from C; clipped (B)"),
        ([[DOUBT], [CLIPPED]], "review: in doubt; clipped (B)"),
        ([[DOUBT, CLIPPED], [], []], "warning: clipped (A)"),
        ([[DOUBT], [], []], "ok"),
        ([[FLAT]], "error: flat"),
    ],
)
def test_an_event_carries_its_voters_warnings(findings, expected):
    records = pd.DataFrame(
        {"diagnostics": findings, "sensor": list("ABC")[: len(findings)]}
    ).assign(
        file="a.mseed",
        start_time="",
        label=["" if FLAT in found else "event" for found in findings],
        p_event=1.0,
        status=list(map(status_text, findings)),
        info=RecordInfo(("a.mseed",)),
    )
    assert vote_on_records(records, "event")["status"].tolist() == [expected]


def test_a_lone_short_record_warns_alike_by_record_and_by_event():
    model = Classifier(spectral_model())
    stream = Stream([trace(waveform("event", np.random.default_rng(0))[:250])])
    (status,) = model.predict(stream, by_event=True)["status"]
    assert status.startswith("warning: only")
    assert [status] == model.predict(stream)["status"].tolist()
