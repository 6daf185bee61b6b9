"""Score finished circuits on calibration data, and write notes on what the score assumes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

from ..core._linalg import Array
from ..devices._calibration import Qubits
from ..devices._patch import QubitPatch
from ..devices.idling._decoupling import storage_circuit
from ..devices.idling._device_noise import DOUBTFUL_ZZ_SIGN, is_superconducting
from ..schedules._conditions import StorageConditions
from ..schedules._decoding import member_figures, paulis_from_decoder, score_decoder
from ..schedules._native_circuits import NativeCircuits
from ..support._notes import Note, NoteKind
from ..support._summary import few
from ..support._verdicts import gain_over, outcome_of
from .search._clifford_estimate import POOR_READOUT
from .search._unitary_search import bare_under_noise

_NO_ZZ = Note(
    "The model has no ZZ between the qubits. On a superconducting device, ZZ can undo the whole "
    "gain of circuits that were trained without it. Train with zz=True.",
    NoteKind.NO_ZZ,
)


class Rescorer:
    """Scores many circuits under the same conditions, and caches the results that they share."""

    def __init__(self, conditions: StorageConditions) -> None:
        self._conditions = conditions
        self._bare_fidelity = cache(self._find_bare_fidelity)
        # The notes, cached by ``id(encoder)``. Circuits that differ only in their decoder have the
        # same encoder object, and so share their notes. The decoder hardly affects the notes.
        self._notes: dict[int, tuple[str, ...]] = {}

    def fields(self, native: NativeCircuits, table: Array | None = None) -> dict[str, Any]:
        """Return, by name, the fields of ``TrainedCircuits`` that depend on the conditions.

        ``table`` is the result of ``StorageConditions.table`` for these circuits: the probability
        of each syndrome with each Pauli error. Pass it if you have it, to avoid computing it again.
        """
        conditions, chip = self._conditions, self._conditions.chip
        table = conditions.table(native) if table is None else table
        paulis = paulis_from_decoder(native.software_decoder)
        score = score_decoder(table, paulis, conditions.weights)
        placed = native if native.dt == chip.dt else native.on(QubitPatch(chip, native.qubits))
        bare = self._bare_fidelity(native.qubits)
        best_qubit, best = self._device_best or (None, bare)
        if id(native.encoder) not in self._notes:
            self._notes[id(native.encoder)] = tuple(_remarks(conditions, native))
        return {
            "encoder": placed.encoder,
            "recovery": placed.recovery,
            "storage": storage_circuit(chip, native.qubits, conditions.duration, native.pattern),
            "fidelity": score.fidelity,
            "acceptance": score.acceptance,
            "bare_fidelity": bare,
            "device_bare_fidelity": best,
            "device_bare_qubit": best_qubit,
            "duration": conditions.duration,
            "device": chip.name,
            "calibration_date": chip.date,
            "_calibration_simulated": any(day.origin.simulated for day in conditions.chips),
            "notes": self._notes[id(native.encoder)],
            "daily_gains": tuple(
                map(gain_over, self._daily_best, member_figures(table, paulis)[0].tolist())
            ),
            "_native": replace(placed, idle_model=conditions.model),
        }

    def _find_bare_fidelity(self, qubits: Qubits) -> float:
        if self._conditions.noise is not None:
            return bare_under_noise(self._conditions, qubits)
        return self._conditions.best_bare_qubit(qubits)[1]

    @cached_property
    def _device_best(self) -> tuple[int, float] | None:
        """The device's best qubit and that qubit's fidelity.

        This is None if the user supplied the idle noise, because such noise describes only the
        qubits of the circuits.
        """
        if self._conditions.noise is not None:
            return None
        qubit, fidelity = self._conditions.best_bare_qubit()
        for day in self._conditions.chips:
            day.times([qubit])  # Called only to warn if the listed T2 exceeds 2·T1.
        return qubit, fidelity

    @cached_property
    def _daily_best(self) -> list[float]:
        """For each day, the fidelity of the qubit that is best on that day.

        The list is empty if there is only one day, or if the user supplied the idle noise.
        """
        conditions = self._conditions
        if conditions.noise is not None or len(conditions.chips) == 1:
            return []
        return [
            replace(conditions, chips=(chip,)).best_bare_qubit()[1] for chip in conditions.chips
        ]


def _remarks(conditions: StorageConditions, native: NativeCircuits) -> Iterator[str]:
    """Yield notes on what the predictions for these circuits assume or leave out."""
    chip, output = conditions.chip, native.qubits[native.outputs[0]]
    if (misreading := chip.listed_error("measure", (output,)) or 0.0) > POOR_READOUT:
        yield (
            f"The data leaves on qubit {output}, whose readout error is {misreading:.1%}. The "
            "predictions leave out that error. If you will measure the data, choose other qubits."
        )
    if conditions.noise is not None:
        if any(native.pattern):
            yield "The given noise stands for the whole storage: its pulses, ZZ and detuning too."
        return
    if patchy := _lacking_on_some_days(conditions):
        yield (
            f"Qubits {few(patchy)} lack a T1 or a T2 on some days, so the best qubit is the best "
            "of the others. The daily gains do include these qubits."
        )
    if not conditions.model.has_zz and native.two_qubit_gates and is_superconducting(chip):
        yield _NO_ZZ
    if chip.file is not None and chip.file.ramsey_remark:
        yield chip.file.ramsey_remark
    if conditions.model.is_plain:
        return
    patch = QubitPatch(chip, native.qubits)
    if not any(map(any, conditions.patterns(patch, range(patch.width)))):
        yield "The idle time is too short for decoupling pulses, so there are none."
    if unknown := conditions.unknown_zz(native.qubits):
        pairs = ", ".join(f"{a}-{b}" for a, b in unknown)
        if assumed := conditions.model.assumed_zz:
            yield (
                f"The ZZ of pairs {pairs} is unknown, so a typical {assumed / 1e3:g} kHz is "
                "assumed. Give it as zz= if you know it."
            )
        elif not any(native.pattern):
            yield f"The ZZ of pairs {pairs} is unknown. The predictions leave it out."
        elif is_superconducting(chip):
            yield (
                f"The ZZ of pairs {pairs} is unknown, so the qubits are decoupled anyway. The "
                "predictions leave out the little ZZ that staggered pulses do not cancel."
            )
        else:
            yield (
                "The ZZ is unknown. Qubits as long-lived as these are taken to have none, and are "
                "decoupled anyway with a plain echo."
            )
    if other_sign := conditions.model.with_other_zz_sign(chip, native.qubits):
        today = replace(conditions, chips=(chip,))
        factor = gain_over(
            replace(today, model=other_sign).score(native).fidelity, today.score(native).fidelity
        )
        if outcome_of(factor) != "tie":
            yield f"{DOUBTFUL_ZZ_SIGN} With the other sign, expect {factor:.2f} times the error."


def _lacking_on_some_days(conditions: StorageConditions) -> list[int]:
    """List the qubits that have both a T1 and a T2 on some days, but not on every day."""
    qubits = range(max(chip.num_qubits for chip in conditions.chips))
    return [q for q in qubits if len({all(c.stated_times(q)) for c in conditions.chips}) > 1]
