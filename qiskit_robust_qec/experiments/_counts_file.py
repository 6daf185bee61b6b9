"""The file of a black-box run's counts. docs/formats.md specifies it."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core import _checks
from ..core._errors import InputError
from ..core._linalg import Array
from ..noise._tallies import Tally
from ..support._archive import read_archive, write_archive

_FORMAT = "qiskit-robust-qec counts"
_VERSION = 1


@dataclass
class CountsLog:
    """What was measured, and the counts of each round so far.

    Attributes:
        experiment: The backend's name, the groups of qubits, the duration and a circuit's digest.
        rounds: For each round, a tally for each group.
    """

    experiment: dict[str, Any]
    rounds: list[list[Tally]] = field(default_factory=list)

    def pooled(self, count: int | None = None) -> list[Tally]:
        """Each group's counts, summed over the first ``count`` rounds."""
        return [
            Tally(
                group[0].qubits,
                np.sum([tally.counts for tally in group], axis=0),
                np.sum([np.asarray(tally.readout) for tally in group], axis=0),
            )
            for group in zip(*self.rounds[:count], strict=True)
        ]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write every round, atomically."""
        arrays = {
            f"{name}_{k}": np.array([getattr(tally, name) for tally in group], np.int64)
            for k, group in enumerate(zip(*self.rounds, strict=True))
            for name in ("counts", "readout")
        }
        header = {"format": _FORMAT, "version": _VERSION, "experiment": self.experiment}
        write_archive(path, header, arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> CountsLog:
        """Read and check a file."""
        header, arrays = read_archive(path, _FORMAT, _VERSION)
        try:
            groups = [
                _group(
                    tuple(_checks.qubit_list(qubits)), arrays[f"counts_{k}"], arrays[f"readout_{k}"]
                )
                for k, qubits in enumerate(header["experiment"]["groups"])
            ]
            rounds = [list(tallies) for tallies in zip(*groups, strict=True)]
            if not rounds:
                raise ValueError("no counts")
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} is damaged ({error}). Use another copy.") from error
        return cls(header["experiment"], rounds)


def _group(qubits: tuple[int, ...], counts: Array, readout: Array) -> list[Tally]:
    size = len(qubits)
    for table, shape in ((counts, (4**size, 3**size, 2**size)), (readout, (size, 2, 2))):
        if table.shape[1:] != shape or table.dtype.kind != "i" or table.min() < 0:
            raise ValueError(f"counts of shape {table.shape} do not fit qubits {qubits}")
        if not table.sum(axis=-1).all():
            raise ValueError("a circuit has no shots")
    return [Tally(qubits, *tables) for tables in zip(counts, readout, strict=True)]
