"""Convert anything that can be simulated or run in an experiment to ``NativeCircuits``.

The *subject* of a simulation or an experiment is a ``Design``, a ``TrainedCircuits``, or a
``Circuits`` pair of an encoder and a recovery. A *wire* is a qubit's index in those circuits.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qiskit import QuantumCircuit

from ..core import _checks
from ..core._errors import InputError
from ..design._design import Design
from ..devices._chip import BackendLike
from ..devices._patch import QubitPatch
from ..devices.idling._decoupling import storage_circuit
from ..support._summary import Summarised
from ..synthesis._synthesis import Circuits, as_circuits, circuit_widths, synthesize, then_decoding
from ._native_circuits import NativeCircuits
from ._pins import without_padding
from ._writing import scheduled


class HasNativeCircuits(Summarised):
    """The base class of ``TrainedCircuits``, for use in folders that may not import that class."""

    duration: float
    objective: str
    _native: NativeCircuits


#: The types of subject. A ``Circuits`` pair with no design is assumed to store one qubit, and to
#: apply no logical gate.
Runnable = Design | HasNativeCircuits | Circuits


def code_width(subject: Runnable) -> int:
    """The number of wires that hold the code while the noise acts."""
    if isinstance(subject, Design):
        return circuit_widths(subject)[0]
    return int(native_circuits(subject).encoder.num_qubits)


def native_circuits(
    subject: Runnable, given: Circuits | None = None, **options: Any
) -> NativeCircuits:
    """The subject's circuits, as ``NativeCircuits``.

    Trained circuits and ``Circuits`` pairs keep their own gates. A design uses the circuits in the
    argument ``given``. If ``given`` is None, the design's circuits are synthesised with
    ``options``.
    """
    if isinstance(subject, HasNativeCircuits):
        return subject._native
    if isinstance(subject, Circuits):
        wires = tuple(range(subject.recovery.num_qubits))
        return NativeCircuits(qubits=wires, encoder=subject.encoder, recovery=subject.recovery)
    width, logical = circuit_widths(subject)
    circuits = synthesize(subject, **options) if given is None else as_circuits(given)
    if circuits.encoder.num_qubits != width:
        raise InputError(
            f"The circuits encode into {circuits.encoder.num_qubits} qubits, but the design "
            f"has {width}. Pass the circuits of this design."
        )
    if circuits.recovery_method == "given" and subject.settings.get("decode"):
        circuits = then_decoding(circuits)
    data = tuple(range(logical))
    native = replace(
        native_circuits(circuits), inputs=data, outputs=data, logical_gate=subject.target.data
    )
    if subject.flag_qubit is None:
        return native
    return replace(native, measured=(subject.flag_qubit,), decoder={"0": "I", "1": None})


def chosen_qubits(native: NativeCircuits, qubits: Sequence[int] | None) -> list[int]:
    """Each wire's physical qubit: the first entries of ``qubits``, or else ``native.qubits``."""
    width = len(native.qubits)
    chosen = _checks.qubit_list(native.qubits if qubits is None else qubits)[:width]
    if len(chosen) < width:
        raise InputError(f"The circuits need {width} qubits, but qubits is {chosen}.")
    return chosen


def circuits_on_patch(
    subject: Runnable, backend: BackendLike, qubits: Sequence[int] | None, given: Circuits | None
) -> tuple[NativeCircuits, QubitPatch]:
    """The subject's circuits in a device's gates, and the ``QubitPatch`` that they run on.

    Every wait in the circuits is written as a delay.
    """
    native = native_circuits(subject, given, backend=backend, qubits=qubits)
    patch = QubitPatch(backend, chosen_qubits(native, qubits))
    return native.on(patch), patch


def parts_for_device(trained: HasNativeCircuits, backend: BackendLike) -> list[QuantumCircuit]:
    """Four scheduled circuits in a device's gates: the encoder, storage, recovery and readout."""
    native, patch = circuits_on_patch(trained, backend, None, None)
    storage = storage_circuit(patch.chip, patch.qubits, trained.duration, native.pattern)
    readout = native.readout()
    if native.feed_forward is not None:  # The data qubit must wait for the readout.
        names = patch.mid_circuit_names
        readout = patch.midway(native.waiting_for(patch, names).readout(pinned=True), names)
        readout = without_padding(scheduled(patch.chip, readout, patch.qubits))
    return [native.encoder, storage, native.recovery, readout]
