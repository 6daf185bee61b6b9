"""The file in which ``design_by_tomography`` saves its counts. docs/formats.md specifies it.

A *round* runs every tomography circuit for some number of shots. A *group* is a set of qubits whose
noise is measured jointly. Different groups are assumed to have independent noise.
"""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core import _checks
from ...core._errors import InputError
from ...core._linalg import Array
from ...noise.measured._tallies import TomographyCounts
from ...support._archive import read_archive, write_archive
from ...support._files import FilePath
from ..jobs._jobs import JobBatch

_FORMAT = "qiskit-robust-qec counts"
_VERSION = 2


@dataclass
class CountsLog:
    """The saved state of a tomography run: what it measures, and its counts so far.

    Attributes:
        experiment: The backend's name, the groups, and the idle time or a hash of the user's
            circuit. A run resumes from the file only if these match.
        rounds: For each complete round, the counts of each group.
        job_ids: The ids of the jobs of the complete rounds.
        pending: The jobs of an unfinished round, or None.
        version: The format version of the file that was read.
        simulated: Whether any complete round ran on a simulator, or None if that is unknown.
    """

    experiment: dict[str, Any]
    rounds: list[list[TomographyCounts]] = field(default_factory=list)
    job_ids: list[str] = field(default_factory=list)
    pending: JobBatch | None = None
    version: int = _VERSION
    simulated: bool | None = None

    def pooled(self, count: int | None = None) -> list[TomographyCounts]:
        """Each group's counts, summed over the first ``count`` rounds, or by default over all."""
        return [
            TomographyCounts(
                group[0].qubits,
                np.sum([part.counts for part in group], axis=0),
                np.sum([np.asarray(part.readout) for part in group], axis=0),
            )
            for group in zip(*self.rounds[:count], strict=True)
        ]

    @classmethod
    def opened(cls, path: FilePath | None, experiment: dict[str, Any]) -> CountsLog:
        """Load the log of an earlier run of this experiment, or start a log if there is no file."""
        if path is None or not os.path.exists(path):
            return cls(experiment)
        log = cls.load(path)
        if "delay_units" in experiment and log.version == 1:
            # Version 1 did not record the units of delays, so assume that they match.
            log.experiment["delay_units"] = experiment["delay_units"]
        if log.experiment != experiment:
            raise InputError(
                f"{path} holds the counts of {log.experiment}, but this run is {experiment}. Use "
                "another file."
            )
        if log.pending is not None and not log.pending.begun:
            log.pending = None
        return log

    def save(self, path: FilePath) -> None:
        """Write the log to ``path`` atomically."""
        arrays = {
            f"{name}_{k}": np.array([getattr(part, name) for part in group], np.int64)
            for k, group in enumerate(zip(*self.rounds, strict=True))
            for name in ("counts", "readout")
        }
        pending = None if self.pending is None else self.pending.to_json()
        header = {
            "experiment": self.experiment,
            "job_ids": self.job_ids,
            "pending": pending,
            "simulated": self.simulated,
        }
        write_archive(path, _FORMAT, _VERSION, header, **arrays)

    @classmethod
    def load(cls, path: FilePath) -> CountsLog:
        """Read a file, and validate its contents."""
        with read_archive(path, _FORMAT, _VERSION) as (header, arrays):
            jobs = header.get("pending")
            pending = None if jobs is None else JobBatch.from_json(jobs)
            job_ids = [str(name) for name in header.get("job_ids", [])]
            groups = [
                _group(qubits, arrays[f"counts_{k}"], arrays[f"readout_{k}"])
                for k, qubits in enumerate(header["experiment"]["groups"])
                if arrays
            ]
            rounds = [list(parts) for parts in zip(*groups, strict=True)]
            if not rounds and pending is None:
                raise ValueError("no counts")
            if not isinstance(simulated := header.get("simulated"), bool | None):
                raise ValueError(f"simulated is {simulated!r}")
        return cls(header["experiment"], rounds, job_ids, pending, header["version"], simulated)


def _group(listed: list[int], counts: Array, readout: Array) -> list[TomographyCounts]:
    """Validate one group's saved arrays, and split them into the counts of each round."""
    qubits = tuple(_checks.qubit_list(listed))
    size = len(qubits)
    for table, shape in ((counts, (4**size, 3**size, 2**size)), (readout, (size, 2, 2))):
        if table.shape[1:] != shape or table.dtype.kind != "i" or table.min() < 0:
            raise ValueError(f"counts of shape {table.shape} do not fit qubits {qubits}")
    return [TomographyCounts(qubits, *tables) for tables in zip(counts, readout, strict=True)]
