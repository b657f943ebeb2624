import numpy as np
import pandas as pd
import pytest
from obspy import Stream

from quakesift.core.diagnostics import Diagnostic, Level, format_status
from quakesift.core.records import RecordInfo
from quakesift.prediction.classifier import Classifier
from quakesift.prediction.pooling import combine_into_events
from tests.array_records import spectral_model
from tests.synthetic import trace, waveform

CLIPPED, SHORT = Diagnostic("clipped", "clipped"), Diagnostic("short", "short; padded")
DOUBT, FLAT = Diagnostic("doubt", "in doubt", Level.REVIEW), Diagnostic("flat", "flat", Level.ERROR)


@pytest.mark.parametrize(
    ("findings", "expected"),
    [
        pytest.param([[], []], "ok", id="no warnings"),
        pytest.param([[CLIPPED, SHORT]], "warning: clipped; short; padded", id="one sensor"),
        pytest.param(
            [[CLIPPED, SHORT], [SHORT]],
            "warning: clipped (A); short; padded",
            id="a shared warning names no sensor",
        ),
        pytest.param([[SHORT], []], "warning: short; padded (A)", id="one of two warns"),
        pytest.param(
            [[], [CLIPPED], [FLAT]],
            "warning: no vote from C; clipped (B)",
            id="one sensor cannot vote",
        ),
        pytest.param(
            [[DOUBT], [CLIPPED]], "review: in doubt; clipped (B)", id="half are for review"
        ),
        pytest.param(
            [[DOUBT, CLIPPED], [], []], "warning: clipped (A)", id="a minority keeps its warning"
        ),
        pytest.param([[DOUBT], [], []], "ok", id="a minority is for review"),
        pytest.param([[FLAT]], "error: flat", id="no voter"),
    ],
)
def test_an_event_carries_its_voters_warnings(findings, expected):
    records = pd.DataFrame(
        {"diagnostics": findings, "sensor": list("ABC")[: len(findings)]}
    ).assign(
        file="a.mseed",
        start_time="",
        label=["" if FLAT in diagnostics else "event" for diagnostics in findings],
        p_event=1.0,
        status=list(map(format_status, findings)),
        info=RecordInfo(("a.mseed",)),
    )
    assert combine_into_events(records, "event")["status"].tolist() == [expected]


def test_a_lone_short_record_warns_alike_by_record_and_by_event():
    model = Classifier(spectral_model())
    stream = Stream([trace(waveform("event", np.random.default_rng(0))[:250])])
    (status,) = model.predict(stream, by_event=True)["status"]
    assert status.startswith("warning: only")
    assert [status] == model.predict(stream)["status"].tolist()
