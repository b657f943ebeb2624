"""The parameters of the four simulated sites.

Sampling rates, record lengths and sensors follow the papers. The properties of the rock are
typical textbook values.
"""

from dataclasses import dataclass

from quakesift.core.errors import unknown_choice_error

ValueRange = tuple[float, float]  # The lowest and the highest value.


@dataclass(frozen=True)
class Site:
    """The rock, the sensors and the noise of one site.

    Attributes:
        rate: The sampling rate in Hz.
        record_s: The length of a triggered record, or the maximum length if lengths vary.
        pretrigger_s: The range of the time from the start of a record to the first arrival.
        components: The components of each sensor.
        n_sensors: The number of sensors in the array.
        array_radius_m: All sensors are within this distance of the centre of the array.
        distance_m: The range of the distance from a source to that centre.
        p_speed_m_per_s: The speed of the P wave. The S wave is 1.73 times slower.
        quality_factor: The Q of the rock. A lower Q means stronger attenuation along the path.
        corner_hz: The range of the corner frequency, above which the spectrum of a source falls
            off. The largest events have the lowest corner frequency.
        coda_s: The time in which the coda (the scattered waves after an arrival) decays by a
            factor of e.
        sensor_hz: The natural frequency of the sensors. Their response falls off below it.
        snr_db: The range of the signal-to-noise ratio of events. Weak events are more common.
        mains_hz: The frequency of the electrical hum.
    """

    rate: float
    record_s: float
    pretrigger_s: ValueRange
    components: tuple[str, ...]
    n_sensors: int
    array_radius_m: float
    distance_m: ValueRange
    p_speed_m_per_s: float
    quality_factor: float
    corner_hz: ValueRange
    coda_s: float
    sensor_hz: float
    snr_db: ValueRange
    mains_hz: float = 50.0


SITES = {
    # After Kim et al. (2021).
    "geothermal": Site(
        rate=500.0,
        record_s=8.0,
        pretrigger_s=(4.0, 4.5),
        components=("Z", "N", "E"),
        n_sensors=1,
        array_radius_m=100.0,
        distance_m=(3000.0, 5500.0),
        p_speed_m_per_s=5600.0,
        quality_factor=200.0,
        corner_hz=(20.0, 90.0),
        coda_s=0.3,
        sensor_hz=4.5,
        snr_db=(4.0, 30.0),
        mains_hz=60.0,
    ),
    # After Fan et al. (2022).
    "coal_mine": Site(
        rate=1000.0,
        record_s=7.0,
        pretrigger_s=(1.0, 4.5),
        components=("Z",),
        n_sensors=3,
        array_radius_m=150.0,
        distance_m=(200.0, 700.0),
        p_speed_m_per_s=3500.0,
        quality_factor=60.0,
        corner_hz=(30.0, 160.0),
        coda_s=0.15,
        sensor_hz=10.0,
        snr_db=(2.0, 25.0),
    ),
    # After Ma et al. (2023).
    "tunnel": Site(
        rate=6000.0,
        record_s=5.0,
        pretrigger_s=(0.5, 2.5),
        components=("Z",),
        n_sensors=6,
        array_radius_m=30.0,
        distance_m=(50.0, 130.0),
        p_speed_m_per_s=6000.0,
        quality_factor=200.0,
        corner_hz=(600.0, 2000.0),
        coda_s=0.03,
        sensor_hz=50.0,
        snr_db=(4.0, 40.0),
    ),
    # After Wei et al. (2020).
    "hardrock_mine": Site(
        rate=6000.0,
        record_s=3.0,
        pretrigger_s=(0.1, 0.4),
        components=("Z",),
        n_sensors=4,
        array_radius_m=200.0,
        distance_m=(250.0, 700.0),
        p_speed_m_per_s=5500.0,
        quality_factor=150.0,
        corner_hz=(40.0, 500.0),
        coda_s=0.08,
        sensor_hz=14.0,
        snr_db=(8.0, 45.0),
    ),
}


def get_site(name: str) -> Site:
    """Look up a site in `SITES`. Raise `ConfigError` for an unknown name."""
    if name not in SITES:
        raise unknown_choice_error("simulated site", name, SITES)
    return SITES[name]
