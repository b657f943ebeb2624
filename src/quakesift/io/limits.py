"""Limits on one input file: far above real use, and checked before the memory is spent."""

from quakesift.core.errors import DataError

FILE_BYTES = 4 * 2**30
UNPACKED_BYTES = 2 * 2**30
TEXT_BYTES = 2**30
TABLE_BYTES = 2**28
CHANNELS = 10_000
SAMPLES = 2**30


def check_bytes(size: int, limit: int, what: str) -> None:
    """Refuse `what`, such as "The file", if it is over `limit` bytes."""
    if size > limit:
        raise DataError(
            f"{what} is over the limit of {limit / 2**20:,.0f} MiB. Split it into smaller files."
        )


def check_shape(channels: int, samples: int) -> None:
    """Refuse too many channels, or too many samples in all of them together."""
    if channels > CHANNELS:
        raise DataError(
            f"It holds {channels:,} channels, over the limit of {CHANNELS:,}. "
            "Split it into smaller files."
        )
    if samples > SAMPLES:
        raise DataError(
            f"It holds {samples:,} samples, over the limit of {SAMPLES:,}. "
            "Split it into smaller files."
        )
