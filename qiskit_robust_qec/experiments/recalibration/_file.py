"""The file of a recalibration's jobs and counts. docs/formats.md specifies it."""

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
    """A recalibration's jobs and plan. The plan is saved because it depends on the calibration.

    Attributes:
        experiment: The backend's name, the qubits that were asked for, and the shots.
        plan: The plan of the circuits. A resumed run uses it even if the calibration has changed.
        batch: The jobs.
        measured_at: When the last job ended, or None until its counts come.
    """

    experiment: dict[str, Any]
    plan: RecalibrationPlan
    batch: JobBatch
    measured_at: datetime | None = None

    @classmethod
    def begun(cls, path: FilePath | None, experiment: dict[str, Any]) -> RecalibrationLog | None:
        """The log of an earlier run of this experiment, if that submitted anything."""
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
        """Write the jobs as they stand, atomically."""
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        header = {
            "experiment": self.experiment,
            "plan": asdict(self.plan),
            "measured_at": self.measured_at and self.measured_at.isoformat(),
            "jobs": self.batch.to_json(),
        }
        write_archive(path, _FORMAT, _VERSION, header)
