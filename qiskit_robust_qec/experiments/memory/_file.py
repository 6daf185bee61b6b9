"""The file from which an interrupted memory experiment resumes. docs/formats.md specifies it."""

import hashlib
import os
from pathlib import Path
from typing import Any, NamedTuple

from ...core._errors import InputError
from ...devices._figures import MidCircuitNames
from ...devices._wires import instructions, plain_name
from ...schedules._pins import is_pin
from ...support._archive import read_archive, write_archive
from ...support._files import FilePath
from ..jobs._jobs import JobBatch, counts_name
from ..jobs._sampler_settings import SamplerSettings
from ._circuits import STATES, MemoryCircuits

_FORMAT = "qiskit-robust-qec memory counts"
_VERSION = 1


class SavedRun(NamedTuple):
    """The saved jobs, and what a resumed run needs in order to rebuild the same circuits.

    The bare qubit and the mid-circuit instructions are chosen from the calibration data. They are
    saved because that data may change before the run resumes.

    Attributes:
        batch: The jobs, with any counts that have been collected.
        bare_qubit: The physical qubit that the code is compared with.
        mid_circuit_names: For each code qubit, the names of its mid-circuit measurement and reset.
    """

    batch: JobBatch
    bare_qubit: int
    mid_circuit_names: list[MidCircuitNames]


def describe_experiment(
    planned: MemoryCircuits, shots: int, settings: SamplerSettings
) -> dict[str, Any]:
    """The fields that identify an experiment. A run resumes from a file only if they match.

    One field is a hash of the code's circuits. The hash must stay the same if the calibration data
    changes while a job is queued. That data sets the delays, and chooses between variants such as
    ``measure`` and ``measure_2``, so the hash ignores the delays and the variants. It also ignores
    the barriers that ``append_pin`` adds, because the hashes in older files were made without them.
    """
    steps = [
        [
            (
                plain_name(operation.name),
                wires,
                [round(float(angle), 9) + 0.0 for angle in operation.params],
            )
            for operation, wires in instructions(circuit)
            if operation.name != "delay" and not is_pin(operation)
        ]
        for circuit in planned.circuits[:STATES]
    ]
    digest = hashlib.sha256(repr(steps).encode()).hexdigest()
    backend = counts_name(planned.patch.chip, settings)
    return {"backend": backend, "circuits": digest, "duration": planned.duration, "shots": shots}


def saved_batch(path: FilePath | None, experiment: dict[str, Any]) -> SavedRun | None:
    """Load the jobs of an earlier run, or return None if there is no file or no submitted job.

    Raises:
        InputError: If the file is damaged, or its submitted jobs belong to another experiment.
    """
    if path is None or not os.path.exists(path):
        return None
    with read_archive(path, _FORMAT, _VERSION) as (header, _):
        batch, found = JobBatch.from_json(header["jobs"]), header["experiment"]
        bare_qubit = int(header["bare_qubit"])
        names = [MidCircuitNames(*map(str, pair)) for pair in header.get("mid_circuit_names", ())]
    if not batch.begun:
        return None
    if found != experiment:
        raise InputError(
            f"{path} holds the counts of {found}, but this run is {experiment}. Use another file."
        )
    return SavedRun(batch, bare_qubit, names)


def save_batch(path: FilePath, experiment: dict[str, Any], run: SavedRun) -> None:
    """Write the jobs and their counts so far to ``path`` atomically."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    header = {
        "experiment": experiment,
        "bare_qubit": run.bare_qubit,
        "mid_circuit_names": run.mid_circuit_names,
        "jobs": run.batch.to_json(),
    }
    write_archive(path, _FORMAT, _VERSION, header)
