"""The file from which an interrupted recalibration resumes. docs/formats.md specifies it."""

from __future__ import annotations

import os
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from ...core._errors import InputError
from ...devices._calibration import parse_date
from ...support._archive import read_archive, write_archive
from ...support._files import FilePath
from ..jobs._jobs import JobBatch
from ._circuits import RecalibrationPlan

_FORMAT = "qiskit-robust-qec recalibration counts"
_VERSION = 1


@dataclass
class RecalibrationLog:
    """The saved state of a recalibration: its plan, its jobs and their counts.

    Attributes:
        experiment: The backend's name, the qubits that were requested, and the shots. A run resumes
            from the file only if these match.
        plan: The delays and qubits of the circuits. They depend on the calibration data, which may
            change before a run resumes, so a resumed run uses this saved plan.
        batch: The jobs, with any counts that have been collected.
        measured_at: When the last job ended, or None until all counts have been collected.
    """

    experiment: dict[str, Any]
    plan: RecalibrationPlan
    batch: JobBatch
    measured_at: datetime | None = None

    @classmethod
    def begun(cls, path: FilePath | None, experiment: dict[str, Any]) -> RecalibrationLog | None:
        """Load the log of an earlier run, or return None if there is no file or no submitted job.

        Raises:
            InputError: If the file is damaged, or its submitted jobs belong to another experiment.
        """
        if path is None or not os.path.exists(path):
            return None
        with read_archive(path, _FORMAT, _VERSION) as (header, _):
            log = cls(
                header["experiment"],
                RecalibrationPlan.from_json(header["plan"]),
                JobBatch.from_json(header["jobs"]),
                parse_date(header["measured_at"]),
            )
        if not log.batch.begun:
            return None
        if log.experiment != experiment:
            raise InputError(
                f"{path} holds the counts of {log.experiment}, but this run is {experiment}. Use "
                "another file."
            )
        return log

    def save(self, path: FilePath) -> None:
        """Write the log to ``path`` atomically."""
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        header = {
            "experiment": self.experiment,
            "plan": asdict(self.plan),
            "measured_at": self.measured_at and self.measured_at.isoformat(),
            "jobs": self.batch.to_json(),
        }
        write_archive(path, _FORMAT, _VERSION, header)
