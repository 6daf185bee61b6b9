"""The guard in front of a real device's jobs."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..core._errors import InputError, import_extra
from ._device import is_live, named_backend

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.providers import BackendV2

    from ..experiments.jobs._job_planner import JobPlanner
    from ..experiments.jobs._jobs import JobBatch
    from ..experiments.jobs._sampler_settings import SamplerSettings


def add_submit(group: Any) -> None:
    """``--submit`` and ``--twirl``."""
    about = "run on the real device that --backend names, and spend its time"
    group.add_argument("--submit", action="store_true", help=about)
    about = "twirl the measurements on the real device, which makes their errors unbiased"
    group.add_argument("--twirl", action="store_true", help=about)


def wants_real_device(arguments: Any, *, takes_recalibration: bool = False) -> bool:
    """Whether the circuits are meant for a real device. Refuses a ``--submit`` that cannot be.

    A command that ``takes_recalibration`` runs there also if such a file gives the figures.
    """
    from ..devices.formats._recalibrated import FORMAT
    from ..support._archive import archive_kind

    files = arguments.calibration or ()
    if is_live(arguments.backend) and all(
        takes_recalibration and archive_kind(path) == FORMAT for path in files
    ):
        return True
    if arguments.submit or arguments.twirl:
        flag = "--submit" if arguments.submit else "--twirl"
        raise InputError(
            f"{flag} needs a real device, such as --backend ibm_fez, and no --calibration"
            f"{' but that of recalibrate' * takes_recalibration}. "
            "Snapshots and files are simulated."
        )
    return False


def job_planner(
    arguments: Any, backend: BackendV2, circuits: Sequence[QuantumCircuit]
) -> JobPlanner:
    """The planner for the sampler that ``--submit`` would use."""
    from ..devices._chip import Chip
    from ..experiments.jobs._job_planner import JobPlanner

    return JobPlanner(Chip(backend), circuits, sampler_settings(arguments))


def sampler_settings(arguments: Any) -> SamplerSettings:
    """Those of the sampler that ``--submit`` would use."""
    from ..experiments.jobs._sampler_settings import SamplerSettings

    return SamplerSettings(is_remote=True, twirls_measurements=arguments.twirl)


def batch_cost(
    arguments: Any, backend: BackendV2, circuits: Sequence[QuantumCircuit], saved: JobBatch | None
) -> str:
    """What ``--shots`` of each circuit would still spend, after any jobs that are ``saved``."""
    planner, shots = job_planner(arguments, backend, circuits), arguments.shots
    pubs = planner.pubs(shots) if saved is None else saved.unsubmitted
    unpaid = sum(size for _, size in pubs)
    return (
        f"{len(circuits)} circuits, with {shots:,} shots each. That is {unpaid:,} more executions, "
        f"after {len(circuits) * shots - unpaid:,} already submitted, and about "
        f"{planner.qpu_time(pubs)}.{repeats(planner, saved)}"
    )


def repeats(planner: JobPlanner, batch: JobBatch | None) -> str:
    """A sentence on what is spent again if the jobs that are not yet collected have failed."""
    if batch is None or not batch.uncollected:
        return ""
    time = planner.qpu_time(batch.uncollected)
    return f" Jobs that are not yet collected are run again if they failed, for up to {time}."


def approved_sampler(arguments: Any, backend: BackendV2, cost: str) -> Any:
    """Print what the run will spend, and return the device's sampler only under ``--submit``."""
    print(
        f"On {backend.name}: {cost}", file=sys.stderr if arguments.json else sys.stdout, flush=True
    )
    if not arguments.submit:
        raise InputError("Nothing was submitted. Add --submit to spend this.")
    if arguments.calibration:  # The backend holds the file's figures, and cannot submit.
        backend = named_backend(arguments.backend)
    sampler = import_extra("qiskit_ibm_runtime", "ibm", "--submit").SamplerV2(mode=backend)
    if arguments.twirl:
        sampler.options.twirling.enable_measure = True
    return sampler
