"""The four simulated data sets, each at its paper's rate, length and counts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from quakesift.core.errors import unknown_choice
from quakesift.core.records import Problem, Record, WindowSpec
from quakesift.datasets.simulation.sites import SITES, Span
from quakesift.datasets.simulation.synthesizer import START_TIME, Synthesizer, stream_of
from quakesift.datasets.source import RecordSource
from quakesift.datasets.windows.assemble import LEAD_SHARE
from quakesift.datasets.windows.cutting import EVENT, NOISE, CutSettings, cut_record

CREDIT = "Simulated by quakesift; no real ground moved"
BACKGROUND = "gaussian"
_SECONDS_BETWEEN_TRIGGERS = 600.0


@dataclass(frozen=True)
class ClassRecipe:
    """So many records of one kind of source, under one label. No `snr_db` means the site's."""

    label: str
    kind: str
    records: int
    snr_db: Span | None = None


_MICROSEISMIC = "microseismic"
_WEAK = (4.0, 18.0)
_LOUD = (15.0, 50.0)
# Ma gives the totals of each set, and the 500 similar-noise records; the other shares are ours.
TUNNEL_MIXES = {
    "daily": [
        ClassRecipe(_MICROSEISMIC, "event", 6616),
        ClassRecipe(NOISE, "similar", 500, _WEAK),
        ClassRecipe(NOISE, "blast", 1200, _LOUD),
        ClassRecipe(NOISE, "drilling", 1800),
        ClassRecipe(NOISE, "spikes", 900),
        ClassRecipe(NOISE, BACKGROUND, 2808),
    ],
    "kinds": [
        ClassRecipe(_MICROSEISMIC, "event", 500),
        ClassRecipe(NOISE, "blast", 500, _LOUD),
        ClassRecipe(NOISE, BACKGROUND, 500),
    ],
    "similar": [
        ClassRecipe(_MICROSEISMIC, "event", 1000, _WEAK),
        ClassRecipe(NOISE, "similar", 1000, _WEAK),
    ],
    "events": [
        ClassRecipe(_MICROSEISMIC, "event", 66 * 6),
        ClassRecipe(NOISE, "similar", 140 * 6, _WEAK),
        ClassRecipe(NOISE, "blast", 3 * 6, _LOUD),
        ClassRecipe(NOISE, "drilling", 80 * 6),
        ClassRecipe(NOISE, "spikes", 40 * 6),
        ClassRecipe(NOISE, BACKGROUND, 80 * 6),
    ],
}


def geothermal_source(seed: int = 0, max_records: int | None = None) -> RecordSource:
    """Kim's shape: 99 events and the noise before each, 3 x 1,001 samples at 500 Hz."""
    site = SITES["geothermal"]
    pairs = None if max_records is None else max_records // 2
    triggers = _Triggers(
        "geothermal", [ClassRecipe(EVENT, "event", 99)], seed, pairs, disturbed=0.2
    )
    cutting = CutSettings(window_s=2.0, lead_s=0.1, sta_s=0.1, search_s=(0.0, 1.0))

    def records() -> Iterator[Record | Problem]:
        for record in triggers.records():
            time = (record.start_time or 0) + site.pretrigger_s[0] - 0.1
            event = pd.DataFrame({"time": [time], "event_id": record.event_id, "label": EVENT})
            yield from cut_record(replace(record, kind=""), event, cutting)

    spec = cutting.spec(site.rate, site.components)
    return replace(triggers.source(), records=records, spec=spec, count=None)


def coal_mine_source(seed: int = 0, max_records: int | None = None) -> RecordSource:
    """Fan's shape: 54 events and 54 noise records, 7,000 samples at 1 kHz."""
    shares = [
        ClassRecipe(EVENT, "event", 54),
        ClassRecipe(NOISE, "drilling", 18),
        ClassRecipe(NOISE, "spikes", 12),
        ClassRecipe(NOISE, BACKGROUND, 24),
    ]
    return _Triggers("coal_mine", shares, seed, max_records).source()


def tunnel_source(
    mix: str = "daily", seed: int = 0, max_records: int | None = None
) -> RecordSource:
    """Ma's shape: six sensors an event, 30,000 samples at 6 kHz. Each `mix` is its own draw."""
    if mix not in TUNNEL_MIXES:
        raise unknown_choice("data.mix", mix, TUNNEL_MIXES)
    return _Triggers("tunnel", TUNNEL_MIXES[mix], seed, max_records, draw=mix).source()


def hardrock_mine_source(seed: int = 0, max_records: int | None = None) -> RecordSource:
    """Wei's shape: 2,000 events and 2,000 blasts at 6 kHz, of lengths round 1.7 s."""
    shares = [ClassRecipe(EVENT, "event", 2000), ClassRecipe("blast", "blast", 2000, (12.0, 50.0))]
    return _Triggers("hardrock_mine", shares, seed, max_records, median_s=1.7).source()


@dataclass(frozen=True)
class _Triggers:
    """Triggered records of a site, in the order of time.

    `disturbed` is the share that drilling or spikes run through, and `median_s` the typical
    length where lengths vary.
    """

    site: str
    shares: list[ClassRecipe]
    seed: int
    max_records: int | None
    draw: str = ""
    disturbed: float = 0.03
    median_s: float | None = None

    def source(self) -> RecordSource:
        site = SITES[self.site]
        spec = WindowSpec(
            sampling_rate=site.rate,
            samples=round(site.record_s * site.rate),
            components=site.components,
            lead_s=float(np.mean(site.pretrigger_s)),
            sta_s=min(site.coda_s, LEAD_SHARE * site.record_s),
            from_start_up_to_s=site.record_s,
        )
        count = sum(sensors for _, sensors in self._plan())
        return RecordSource(self.site, self.records, (), spec, count, simulated=True, credit=CREDIT)

    def records(self) -> Iterator[Record]:
        scene = Synthesizer(SITES[self.site])
        for number, (share, sensors) in enumerate(self._plan()):
            traces = self._traces(scene, share, stream_of(self.seed, self.site, self.draw, number))
            event_id = f"simulated-{number:05d}"
            kind = share.label if share.kind == "event" else share.kind
            start_time = START_TIME + number * _SECONDS_BETWEEN_TRIGGERS
            for record in scene.records(traces, start_time)[:sensors]:
                yield replace(record, event_id=event_id, label=share.label, kind=kind)

    def _plan(self) -> list[tuple[ClassRecipe, int]]:
        """List each trigger's source, and how many sensors record it."""
        total = sum(share.records for share in self.shares)
        kept = min(total, self.max_records or total)
        sensors = SITES[self.site].sensors
        plan = []
        for share in self.shares:
            count = share.records * kept // total
            plan += [(share, min(sensors, count - done)) for done in range(0, count, sensors)]
        order = stream_of(self.seed, self.site, self.draw, "order").permutation(len(plan))
        return [plan[index] for index in order]

    def _traces(
        self, scene: Synthesizer, share: ClassRecipe, rng: np.random.Generator
    ) -> np.ndarray:
        site = scene.site
        length_s = site.record_s
        if self.median_s:
            # Recorders write whole buffers, so lengths repeat.
            length_s = min(length_s, 0.05 * round(self.median_s * rng.lognormal(0, 0.22) / 0.05))
        traces = scene.background(round(length_s * site.rate), rng)
        if share.kind != BACKGROUND:
            scene.add(
                traces,
                share.kind,
                rng.uniform(*site.pretrigger_s),
                share.snr_db or site.snr_db,
                rng,
            )
        if share.kind != BACKGROUND and rng.random() < self.disturbed:
            kind = str(rng.choice(["drilling", "spikes"]))
            scene.add(traces, kind, rng.uniform(0, length_s / 2), (-3.0, 10.0), rng)
        return traces
