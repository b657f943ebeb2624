"""Checks of this machine's hardware: the number of GPUs, and support for bfloat16.

bfloat16 is a 16-bit floating-point format with the range of float32 and less precision. It speeds a
network up only where the hardware supports it natively. Emulating it is slower than float32.
"""

from collections.abc import Mapping
from typing import Any

import torch

from quakesift.core.errors import ConfigError


def cpu_has_bfloat16() -> bool:
    """Whether this CPU supports bfloat16 natively, through AVX-512 BF16."""
    # The function is private in torch, so a release may lack it.
    is_supported = getattr(torch.cpu, "_is_avx512_bf16_supported", None)
    return is_supported is not None and bool(is_supported())


def has_bfloat16(device: torch.device) -> bool:
    """Whether `device` supports bfloat16 natively."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and cpu_has_bfloat16()


def require_gpus(trainer_arguments: Mapping[str, Any]) -> None:
    """Raise `ConfigError` if the arguments for Lightning's Trainer ask for too many GPUs."""
    if trainer_arguments.get("accelerator") not in ("gpu", "cuda"):
        return
    devices = trainer_arguments.get("devices", 1)
    # Values such as -1, "auto" or a list of devices need at least one GPU.
    n_wanted = max(devices, 1) if isinstance(devices, int) else 1
    n_available = torch.cuda.device_count()
    if n_available < n_wanted:
        raise ConfigError(
            f"The trainer asks for {n_wanted} GPU(s), and torch {torch.__version__} finds "
            f"{n_available}. Use trainer=cpu or lower trainer.devices; if the machine has a GPU, "
            "install a CUDA build of torch."
        )
