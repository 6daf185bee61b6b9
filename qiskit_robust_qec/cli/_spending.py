"""The guard in front of a real device's jobs."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..core._errors import InputError, import_extra
from ._device import is_live

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.providers import BackendV2

    from ..experiments._job_planner import JobPlanner, Pub
    from ..experiments._jobs import JobBatch


def add_submit(group: Any) -> None:
    """``--submit`` and ``--twirl``."""
    about = "run on the real device that --backend names, and spend its time"
    group.add_argument("--submit", action="store_true", help=about)
    about = "twirl the measurements on the real device, which makes their errors unbiased"
    group.add_argument("--twirl", action="store_true", help=about)


def wants_real_device(arguments: Any) -> bool:
    """Whether the circuits are meant for a real device. Refuses a ``--submit`` that cannot be."""
    if is_live(arguments.backend) and not arguments.calibration:
        return True
    if arguments.submit or arguments.twirl:
        flag = "--submit" if arguments.submit else "--twirl"
        raise InputError(
            f"{flag} needs a real device, such as --backend ibm_fez, and no --calibration. "
            "Snapshots and files are simulated."
        )
    return False


def job_planner(
    arguments: Any, backend: BackendV2, circuits: Sequence[QuantumCircuit]
) -> JobPlanner:
    """The planner for the sampler that ``--submit`` would use."""
    from ..devices._chip import Chip
    from ..experiments._job_planner import JobPlanner
    from ..experiments._sampler_settings import SamplerSettings

    return JobPlanner(Chip(backend), circuits, SamplerSettings(twirls_measurements=arguments.twirl))


def qpu_time(planner: JobPlanner, pubs: Sequence[Pub]) -> str:
    """The time that these circuits and shots take, in the unit that suits it."""
    seconds = planner.qpu_seconds([pub for job in planner.divided(pubs) for pub in job])
    for unit, length in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit} of QPU time"
    return f"{seconds:.3g} seconds of QPU time"


def repeats(planner: JobPlanner, batch: JobBatch | None) -> str:
    """A sentence on what is spent again if the jobs that are not yet collected have failed."""
    if batch is None or not batch.uncollected:
        return ""
    time = qpu_time(planner, batch.uncollected)
    return f" Jobs that are not yet collected are run again if they failed, for up to {time}."


def approved_sampler(arguments: Any, backend: BackendV2, cost: str) -> Any:
    """Print what the run will spend, and return the device's sampler only under ``--submit``."""
    print(
        f"On {backend.name}: {cost}", file=sys.stderr if arguments.json else sys.stdout, flush=True
    )
    if not arguments.submit:
        raise InputError("Nothing was submitted. Add --submit to spend this.")
    sampler = import_extra("qiskit_ibm_runtime", "ibm", "--submit").SamplerV2(mode=backend)
    if arguments.twirl:
        sampler.options.twirling.enable_measure = True
    return sampler
