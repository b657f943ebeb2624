"""Upper limits on the size of one input file.

The limits are far above real use. Readers check them before they allocate memory, so that a
damaged or malicious file cannot exhaust it.
"""

from quakesift.core.errors import DataError

MAX_FILE_BYTES = 4 * 2**30  # Any file, as it is stored.
MAX_UNPACKED_BYTES = 2 * 2**30  # The content of a compressed file or an archive.
MAX_TEXT_BYTES = 2**30  # A waveform exported as text.
MAX_TABLE_BYTES = 2**28  # A catalogue or label table.
MAX_CHANNELS = 10_000
MAX_SAMPLES = 2**30  # In all channels together.


def check_bytes(size: int, limit: int, subject: str) -> None:
    """Raise `DataError` if `size` exceeds `limit`, both in bytes.

    `subject` starts the error message, for example "The file".
    """
    if size > limit:
        raise DataError(
            f"{subject} is over the limit of {limit / 2**20:,.0f} MiB. Split it into smaller files."
        )


def check_shape(n_channels: int, n_samples: int) -> None:
    """Raise `DataError` for too many channels, or too many samples in all channels together."""
    if n_channels > MAX_CHANNELS:
        raise DataError(
            f"It holds {n_channels:,} channels, over the limit of {MAX_CHANNELS:,}. "
            "Split it into smaller files."
        )
    if n_samples > MAX_SAMPLES:
        raise DataError(
            f"It holds {n_samples:,} samples, over the limit of {MAX_SAMPLES:,}. "
            "Split it into smaller files."
        )
