"""The simulated sites. Rates, lengths and sensors follow the papers; the rock is textbook rock."""

from dataclasses import dataclass

from quakesift.core.errors import unknown_choice

Span = tuple[float, float]


@dataclass(frozen=True)
class Site:
    """The rock, sensors and noise of one site.

    Attributes:
        rate: Hz.
        record_s: The length of a triggered record, or the longest where they vary.
        pretrigger_s: The span of times at which the first arrival falls in a record.
        array_m: Sensors lie within this distance of the array's centre.
        distance_m: The span of distances from a source to that centre.
        p_speed: m/s. The S wave is 1.73 times slower.
        quality: The rock's Q, for attenuation along the path.
        corner_hz: Corner frequencies, from the largest event's to the smallest's.
        coda_s: The time in which scattered waves fall by a factor e.
        sensor_hz: The sensor's natural frequency, below which it hears little.
        snr_db: The span of events' signal-to-noise ratios. Weak ones are the more common.
        mains_hz: The frequency of electrical hum.
    """

    rate: float
    record_s: float
    pretrigger_s: Span
    components: tuple[str, ...]
    sensors: int
    array_m: float
    distance_m: Span
    p_speed: float
    quality: float
    corner_hz: Span
    coda_s: float
    sensor_hz: float
    snr_db: Span
    mains_hz: float = 50.0


SITES = {
    "geothermal": Site(
        rate=500.0,
        record_s=8.0,
        pretrigger_s=(4.0, 4.5),
        components=("Z", "N", "E"),
        sensors=1,
        array_m=100.0,
        distance_m=(3000.0, 5500.0),
        p_speed=5600.0,
        quality=200.0,
        corner_hz=(20.0, 90.0),
        coda_s=0.3,
        sensor_hz=4.5,
        snr_db=(4.0, 30.0),
        mains_hz=60.0,
    ),
    "coal_mine": Site(
        rate=1000.0,
        record_s=7.0,
        pretrigger_s=(1.0, 4.5),
        components=("Z",),
        sensors=3,
        array_m=150.0,
        distance_m=(200.0, 700.0),
        p_speed=3500.0,
        quality=60.0,
        corner_hz=(30.0, 160.0),
        coda_s=0.15,
        sensor_hz=10.0,
        snr_db=(2.0, 25.0),
    ),
    "tunnel": Site(
        rate=6000.0,
        record_s=5.0,
        pretrigger_s=(0.5, 2.5),
        components=("Z",),
        sensors=6,
        array_m=30.0,
        distance_m=(50.0, 130.0),
        p_speed=6000.0,
        quality=200.0,
        corner_hz=(600.0, 2000.0),
        coda_s=0.03,
        sensor_hz=50.0,
        snr_db=(4.0, 40.0),
    ),
    "hardrock_mine": Site(
        rate=6000.0,
        record_s=3.0,
        pretrigger_s=(0.1, 0.4),
        components=("Z",),
        sensors=4,
        array_m=200.0,
        distance_m=(250.0, 700.0),
        p_speed=5500.0,
        quality=150.0,
        corner_hz=(40.0, 500.0),
        coda_s=0.08,
        sensor_hz=14.0,
        snr_db=(8.0, 45.0),
    ),
}


def site_named(name: str) -> Site:
    """Return the site called `name`."""
    if name not in SITES:
        raise unknown_choice("simulated site", name, SITES)
    return SITES[name]
