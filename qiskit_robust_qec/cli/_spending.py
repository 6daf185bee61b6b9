"""Show what a command would cost on a real device, and submit jobs only with ``--submit``.

The cost is given as QPU time, and as the total number of shots over all circuits.
"""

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
    """Add ``--submit`` and ``--twirl``."""
    about = "run on the real device that --backend names, and spend its time"
    group.add_argument("--submit", action="store_true", help=about)
    about = "twirl the measurements on the real device, which makes their errors unbiased"
    group.add_argument("--twirl", action="store_true", help=about)


def wants_real_device(arguments: Any, *, takes_recalibration: bool = False) -> bool:
    """Return whether the command line asks for a real device rather than a simulation.

    ``--backend`` must name a real device, and normally there must be no ``--calibration``. If
    ``takes_recalibration`` is true, ``--calibration`` may be a file that ``recalibrate`` wrote.

    Raises:
        InputError: If ``--submit`` or ``--twirl`` is given for a simulation.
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
    """Return a ``JobPlanner``, which splits shots into jobs and estimates their QPU time."""
    from ..devices._chip import Chip
    from ..experiments.jobs._job_planner import JobPlanner

    return JobPlanner(Chip(backend), circuits, sampler_settings(arguments))


def sampler_settings(arguments: Any) -> SamplerSettings:
    """Return the settings of the sampler that ``--submit`` would use."""
    from ..experiments.jobs._sampler_settings import SamplerSettings

    return SamplerSettings(is_remote=True, twirls_measurements=arguments.twirl)


def batch_cost(
    arguments: Any, backend: BackendV2, circuits: Sequence[QuantumCircuit], saved: JobBatch | None
) -> str:
    """Describe the cost of running each circuit for ``--shots`` shots.

    ``saved`` holds the jobs of an interrupted run, if there was one. Shots that were already
    submitted are not counted as a further cost.
    """
    planner, shots = job_planner(arguments, backend, circuits), arguments.shots
    pubs = planner.pubs(shots) if saved is None else saved.unsubmitted
    unpaid = sum(size for _, size in pubs)
    return (
        f"{len(circuits)} circuits, with {shots:,} shots each. That leaves {unpaid:,} shots to "
        f"submit, which take about {planner.qpu_time(pubs)}."
        f"{earlier_shots(len(circuits) * shots - unpaid)}{repeats(planner, saved)}"
    )


def earlier_shots(count: int) -> str:
    """Return a sentence on the shots that earlier runs submitted, or "" if there were none."""
    return f" Earlier runs submitted {count:,} shots." if count else ""


def repeats(planner: JobPlanner, batch: JobBatch | None) -> str:
    """Return a sentence on the QPU time that repeating failed jobs could take.

    The time covers every *uncollected* job, which is a submitted job whose results have not been
    fetched yet. If there are no uncollected jobs, return an empty string.
    """
    if batch is None or not batch.uncollected:
        return ""
    time = planner.qpu_time(batch.uncollected)
    return f" Jobs that are not yet collected are run again if they failed, for up to {time}."


def approved_sampler(arguments: Any, backend: BackendV2, cost: str) -> Any:
    """Print ``cost``, and return the real device's sampler if ``--submit`` was given.

    Raises:
        InputError: If ``--submit`` was not given.
    """
    print(
        f"On {backend.name}: {cost}", file=sys.stderr if arguments.json else sys.stdout, flush=True
    )
    if not arguments.submit:
        raise InputError("Nothing was submitted. Add --submit to spend this.")
    if arguments.calibration:  # A backend that was loaded from a file cannot submit jobs.
        backend = named_backend(arguments.backend)
    sampler = import_extra("qiskit_ibm_runtime", "ibm", "--submit").SamplerV2(mode=backend)
    if arguments.twirl:
        sampler.options.twirling.enable_measure = True
    return sampler
