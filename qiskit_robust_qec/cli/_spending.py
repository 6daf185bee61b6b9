"""The guard in front of a real device's jobs."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

from ..core._errors import InputError, import_extra
from ._device import is_live

if TYPE_CHECKING:
    from qiskit.providers import BackendV2


def add_submit(group: Any) -> None:
    """``--submit``."""
    about = "run on the real device that --backend names, and spend its time"
    group.add_argument("--submit", action="store_true", help=about)


def wants_real_device(arguments: Any) -> bool:
    """Whether the circuits are meant for a real device. Refuses a ``--submit`` that cannot be."""
    if is_live(arguments.backend) and not arguments.calibration:
        return True
    if arguments.submit:
        raise InputError(
            "--submit needs a real device, such as --backend ibm_fez, and no --calibration. "
            "Snapshots and files are simulated."
        )
    return False


def approved_sampler(arguments: Any, backend: BackendV2, cost: str) -> Any:
    """Print what the run will spend, and return the device's sampler only under ``--submit``."""
    print(
        f"On {backend.name}: {cost}", file=sys.stderr if arguments.json else sys.stdout, flush=True
    )
    if not arguments.submit:
        raise InputError("Nothing was submitted. Add --submit to spend this.")
    return import_extra("qiskit_ibm_runtime", "ibm", "--submit").SamplerV2(mode=backend)
