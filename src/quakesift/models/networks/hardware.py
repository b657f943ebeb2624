"""What this machine can do for a network: its GPUs, and bfloat16."""

from collections.abc import Mapping
from typing import Any

import torch

from quakesift.core.errors import ConfigError


def cpu_has_bfloat16() -> bool:
    """Whether this CPU computes in bfloat16 itself. Emulating it is slower than float32."""
    return bool(getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)())


def has_bfloat16(device: torch.device) -> bool:
    """Whether `device` computes in bfloat16 itself."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and cpu_has_bfloat16()


def require_gpus(trainer: Mapping[str, Any]) -> None:
    """Raise `ConfigError` if the Trainer arguments ask for more GPUs than this machine has."""
    if trainer.get("accelerator") not in ("gpu", "cuda"):
        return
    devices = trainer.get("devices", 1)
    wanted = max(devices, 1) if isinstance(devices, int) else 1
    if (found := torch.cuda.device_count()) < wanted:
        raise ConfigError(
            f"The trainer asks for {wanted} GPU(s), and torch {torch.__version__} finds "
            f"{found}. Use trainer=cpu or lower trainer.devices; if the machine has a GPU, "
            "install a CUDA build of torch."
        )
