"""The builders of the four simulated data sets.

Each has the sampling rate, record length and class counts of one paper. A data set is defined by
a list of `ClassRecipe`s. `_TriggerSimulator` turns that list into triggers in a shuffled order.
A trigger is one occurrence of a source, or of noise alone, and yields one record per sensor.

The parameters of the `*_source` functions are config keys. `seed` determines all samples.
`max_records` limits the size of the data set, and keeps the proportions of the classes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from quakesift.core.errors import unknown_choice_error
from quakesift.core.records import Problem, Record, WindowSpec
from quakesift.datasets.simulation.sites import SITES, ValueRange
from quakesift.datasets.simulation.synthesizer import (
    DISTURBANCE_KINDS,
    START_TIME,
    Synthesizer,
    make_rng,
)
from quakesift.datasets.source import RecordSource
from quakesift.datasets.windows.assemble import LEAD_FRACTION
from quakesift.datasets.windows.cutting import EVENT, NOISE, CutSettings, cut_record

CREDIT = "Simulated by quakesift; no real ground moved"
BACKGROUND = "gaussian"  # The kind of a record that contains only background noise.
_MICROSEISMIC = "microseismic"
_WEAK_SNR_DB = (4.0, 18.0)
_STRONG_SNR_DB = (15.0, 50.0)
_DISTURBANCE_SNR_DB = (-3.0, 10.0)
_TRIGGER_INTERVAL_S = 600.0
_RECORDER_BUFFER_S = 0.05


@dataclass(frozen=True)
class ClassRecipe:
    """How many records to simulate of one kind of source, and how to label them.

    Attributes:
        label: The class of the records. Several recipes may share a label.
        kind: A key of `waves.SOURCE_MODELS`, or `BACKGROUND` for no source.
        n_records: The number of records, counted over all sensors.
        snr_db: The range of the signal-to-noise ratio. None means the range of the site.
    """

    label: str
    kind: str
    n_records: int
    snr_db: ValueRange | None = None


# The data sets of Ma et al. (2023). The paper gives the totals of each set, and the 500 records
# of similar noise. The other proportions are assumptions.
TUNNEL_MIXES = {
    "daily": [
        ClassRecipe(_MICROSEISMIC, "event", 6616),
        ClassRecipe(NOISE, "similar", 500, _WEAK_SNR_DB),
        ClassRecipe(NOISE, "blast", 1200, _STRONG_SNR_DB),
        ClassRecipe(NOISE, "drilling", 1800),
        ClassRecipe(NOISE, "spikes", 900),
        ClassRecipe(NOISE, BACKGROUND, 2808),
    ],
    "kinds": [
        ClassRecipe(_MICROSEISMIC, "event", 500),
        ClassRecipe(NOISE, "blast", 500, _STRONG_SNR_DB),
        ClassRecipe(NOISE, BACKGROUND, 500),
    ],
    "similar": [
        ClassRecipe(_MICROSEISMIC, "event", 1000, _WEAK_SNR_DB),
        ClassRecipe(NOISE, "similar", 1000, _WEAK_SNR_DB),
    ],
    # Whole triggers, each recorded by six sensors.
    "events": [
        ClassRecipe(_MICROSEISMIC, "event", 66 * 6),
        ClassRecipe(NOISE, "similar", 140 * 6, _WEAK_SNR_DB),
        ClassRecipe(NOISE, "blast", 3 * 6, _STRONG_SNR_DB),
        ClassRecipe(NOISE, "drilling", 80 * 6),
        ClassRecipe(NOISE, "spikes", 40 * 6),
        ClassRecipe(NOISE, BACKGROUND, 80 * 6),
    ],
}


def geothermal_source(seed: int = 0, max_records: int | None = None) -> RecordSource:
    """Simulate data like that of Kim et al. (2021): 99 events, and the noise before each.

    As in the paper, both windows are cut from a longer record. Each has 3 components of 1,001
    samples at 500 Hz.
    """
    site = SITES["geothermal"]
    max_events = None if max_records is None else max_records // 2  # Two windows per event.
    recipes = [ClassRecipe(EVENT, "event", 99)]
    simulator = _TriggerSimulator(
        "geothermal", recipes, seed, max_events, disturbance_probability=0.2
    )
    settings = CutSettings(window_s=2.0, lead_s=0.1, sta_s=0.1, search_s=(0.0, 1.0))

    def cut_windows() -> Iterator[Record | Problem]:
        for record in simulator.records():
            # The search for the onset starts 0.1 s before the earliest possible arrival.
            time = (record.start_time or 0) + site.pretrigger_s[0] - 0.1
            catalog = pd.DataFrame({"time": [time], "event_id": record.event_id, "label": EVENT})
            # The kind is cleared, because the noise window must not inherit it.
            yield from cut_record(replace(record, kind=""), catalog, settings)

    spec = settings.spec(site.rate, site.components)
    return replace(simulator.to_source(), records=cut_windows, spec=spec, count=None)


def coal_mine_source(seed: int = 0, max_records: int | None = None) -> RecordSource:
    """Simulate data like that of Fan et al. (2022): 54 event records and 54 noise records.

    Each has 7,000 samples at 1 kHz.
    """
    recipes = [
        ClassRecipe(EVENT, "event", 54),
        ClassRecipe(NOISE, "drilling", 18),
        ClassRecipe(NOISE, "spikes", 12),
        ClassRecipe(NOISE, BACKGROUND, 24),
    ]
    return _TriggerSimulator("coal_mine", recipes, seed, max_records).to_source()


def tunnel_source(
    mix: str = "daily", seed: int = 0, max_records: int | None = None
) -> RecordSource:
    """Simulate data like that of Ma et al. (2023): six sensors, and 30,000 samples at 6 kHz.

    `mix` selects one of `TUNNEL_MIXES`. Different mixes share no records, even with the same seed.
    """
    if mix not in TUNNEL_MIXES:
        raise unknown_choice_error("data.mix", mix, TUNNEL_MIXES)
    simulator = _TriggerSimulator("tunnel", TUNNEL_MIXES[mix], seed, max_records, variant=mix)
    return simulator.to_source()


def hardrock_mine_source(seed: int = 0, max_records: int | None = None) -> RecordSource:
    """Simulate data like that of Wei et al. (2020): 2,000 event records and 2,000 blast records.

    They are sampled at 6 kHz, and their lengths vary around 1.7 s.
    """
    recipes = [ClassRecipe(EVENT, "event", 2000), ClassRecipe("blast", "blast", 2000, (12.0, 50.0))]
    simulator = _TriggerSimulator("hardrock_mine", recipes, seed, max_records, median_length_s=1.7)
    return simulator.to_source()


def demo_source(triggers_per_class: int, seed: int) -> RecordSource:
    """Simulate rock events, blasts and noise triggers at the hard-rock mine, for the demo."""
    n_records = triggers_per_class * SITES["hardrock_mine"].n_sensors
    recipes = [
        ClassRecipe(EVENT, "event", n_records),
        ClassRecipe("blast", "blast", n_records, (12.0, 50.0)),
        *(ClassRecipe(NOISE, kind, n_records // 3) for kind in (*DISTURBANCE_KINDS, BACKGROUND)),
    ]
    simulator = _TriggerSimulator("hardrock_mine", recipes, seed, None, "demo", median_length_s=1.7)
    return simulator.to_source()


class _PlannedTrigger(NamedTuple):
    recipe: ClassRecipe
    n_sensors: int  # The last trigger of a recipe may use fewer sensors, to match its count.


@dataclass(frozen=True)
class _TriggerSimulator:
    """Simulates the triggered records of one site, in time order.

    Attributes:
        site_name: A key of `SITES`.
        recipes: The kinds of source, and their counts.
        seed: Determines all samples.
        max_records: If this is below the total, all counts are reduced in proportion.
        variant: A name that selects independent random streams for the same site and seed.
        disturbance_probability: The chance that drilling or spikes overlap a trigger's source.
        median_length_s: The median record length if lengths vary, or None for a fixed length.
    """

    site_name: str
    recipes: list[ClassRecipe]
    seed: int
    max_records: int | None
    variant: str = ""
    disturbance_probability: float = 0.03
    median_length_s: float | None = None

    def to_source(self) -> RecordSource:
        """Describe the records. They are simulated only when they are read."""
        site = SITES[self.site_name]
        spec = WindowSpec(
            sampling_rate=site.rate,
            samples=round(site.record_s * site.rate),
            components=site.components,
            lead_s=float(np.mean(site.pretrigger_s)),
            sta_s=min(site.coda_s, LEAD_FRACTION * site.record_s),
            from_start_up_to_s=site.record_s,
        )
        n_records = sum(trigger.n_sensors for trigger in self._plan_triggers())
        return RecordSource(
            self.site_name, self.records, spec=spec, count=n_records, simulated=True, credit=CREDIT
        )

    def records(self) -> Iterator[Record]:
        """Simulate each trigger from its own random stream, and yield its labelled records."""
        synthesizer = Synthesizer(SITES[self.site_name])
        for number, (recipe, n_sensors) in enumerate(self._plan_triggers()):
            rng = make_rng(self.seed, self.site_name, self.variant, number)
            traces = self._simulate_traces(synthesizer, recipe, rng)
            event_id = f"simulated-{number:05d}"
            kind = recipe.label if recipe.kind == "event" else recipe.kind
            start_time = START_TIME + number * _TRIGGER_INTERVAL_S
            for record in synthesizer.to_records(traces, start_time)[:n_sensors]:
                yield replace(record, event_id=event_id, label=recipe.label, kind=kind)

    def _plan_triggers(self) -> list[_PlannedTrigger]:
        """Divide the records of each recipe into triggers, and shuffle the triggers."""
        n_total = sum(recipe.n_records for recipe in self.recipes)
        n_kept = min(n_total, self.max_records or n_total)
        n_sensors = SITES[self.site_name].n_sensors
        triggers = []
        for recipe in self.recipes:
            n_records = recipe.n_records * n_kept // n_total
            for n_planned in range(0, n_records, n_sensors):
                triggers.append(_PlannedTrigger(recipe, min(n_sensors, n_records - n_planned)))
        rng = make_rng(self.seed, self.site_name, self.variant, "order")
        return [triggers[index] for index in rng.permutation(len(triggers))]

    def _simulate_traces(
        self, synthesizer: Synthesizer, recipe: ClassRecipe, rng: np.random.Generator
    ) -> np.ndarray:
        """Simulate one trigger, as an array of shape (sensors, components, samples)."""
        site = synthesizer.site
        length_s = site.record_s
        if self.median_length_s:
            # Recorders write whole buffers, so the same lengths occur repeatedly.
            n_buffers = round(self.median_length_s * rng.lognormal(0, 0.22) / _RECORDER_BUFFER_S)
            length_s = min(length_s, _RECORDER_BUFFER_S * n_buffers)
        traces = synthesizer.simulate_background(round(length_s * site.rate), rng)
        if recipe.kind == BACKGROUND:
            return traces

        arrival_s = rng.uniform(*site.pretrigger_s)
        synthesizer.add_source(traces, recipe.kind, arrival_s, recipe.snr_db or site.snr_db, rng)
        if rng.random() < self.disturbance_probability:
            disturbance = str(rng.choice(DISTURBANCE_KINDS))
            start_s = rng.uniform(0, length_s / 2)
            synthesizer.add_source(traces, disturbance, start_s, _DISTURBANCE_SNR_DB, rng)
        return traces
