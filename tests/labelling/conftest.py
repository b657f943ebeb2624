import numpy as np
import pytest

from tests.synthetic import START, trace, waveform, write


@pytest.fixture
def triggers(tmp_path, monkeypatch):
    """Move into a folder whose `triggers` holds 4 events, 2 blasts and 14 noise records."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    for index, kind in enumerate(["event"] * 4 + ["blast"] * 2 + ["noise"] * 14):
        samples = waveform(kind, rng)
        write(
            tmp_path / f"triggers/{kind}_{index:02}.mseed", trace(samples, start=START + 60 * index)
        )
    return tmp_path / "triggers"
