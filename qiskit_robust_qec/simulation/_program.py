"""One view of exact and of trained circuits, for everything that runs them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ..core._errors import InputError
from ..core._linalg import Array
from ..design._design import Design
from ..devices._chip import BackendLike
from ..devices._patch import QubitPatch
from ..protection._trained import TrainedCircuits
from ..schedules._native_circuits import Decoder, NativeCircuits
from ..synthesis._synthesis import Circuits, as_circuits, circuit_widths, synthesize, then_decoding

#: What can be run. Circuits alone carry one qubit, which they should leave as it was.
Subject = Design | TrainedCircuits | Circuits


def code_width(subject: Subject) -> int:
    """The number of wires that hold the code while the noise acts."""
    if isinstance(subject, TrainedCircuits):
        return len(subject.qubits)
    if isinstance(subject, Circuits):
        return int(subject.encoder.num_qubits)
    return circuit_widths(subject)[0]


@dataclass(frozen=True)
class Program:
    """An encoder and a recovery on wires, with where the data enters and leaves.

    Attributes:
        measured: The wires that are read after the recovery.
        decoder: Each outcome's correction, or None to reject it.
        wait: What the output wire does while the others are read, if it must wait for them.
        pools: Whether an average is over all members' kept shots, and not over their fidelities.
    """

    encoder: QuantumCircuit
    recovery: QuantumCircuit
    inputs: list[int]
    outputs: list[int]
    target: Array
    objective: str
    measured: tuple[int, ...] = ()
    decoder: Decoder = field(default_factory=lambda: {"": "I"})
    wait: QuantumCircuit | None = None
    pools: bool = False

    @classmethod
    def of(cls, subject: Subject, circuits: Any = None, **options: Any) -> Program:
        """Trained circuits as they are, or a design's circuits, synthesised with ``options``."""
        if isinstance(subject, TrainedCircuits):
            return cls._of_scheme(subject._scheme, subject)
        if isinstance(subject, Circuits):
            return cls(subject.encoder, subject.recovery, [0], [0], np.eye(2), "average")
        width, logical = circuit_widths(subject)
        circuits = synthesize(subject, **options) if circuits is None else as_circuits(circuits)
        if circuits.encoder.num_qubits != width:
            raise InputError(
                f"The circuits encode into {circuits.encoder.num_qubits} qubits, but the design "
                f"has {width}. Pass the circuits of this design."
            )
        if circuits.recovery_method == "given" and subject.settings.get("decode"):
            circuits = then_decoding(circuits)
        data = list(range(logical))
        program = cls(
            circuits.encoder, circuits.recovery, data, data, subject._target, subject.objective
        )
        if (flag := subject.flag_qubit) is None:
            return program
        return replace(program, measured=(flag,), decoder={"0": "I", "1": None}, pools=True)

    @classmethod
    def _of_scheme(cls, native: NativeCircuits, trained: TrainedCircuits) -> Program:
        wait = None if native.feed_forward is None else native.feed_forward.wait
        return cls(
            encoder=native.encoder,
            recovery=native.recovery,
            inputs=[native.ends[0]],
            outputs=[native.ends[1]],
            target=np.eye(2),
            objective=trained.objective,
            measured=native.measured,
            decoder=trained.decoder,
            wait=wait,
        )

    @classmethod
    def on_device(
        cls,
        subject: Subject,
        backend: BackendLike,
        qubits: Sequence[int] | None,
        circuits: Circuits | None = None,
    ) -> tuple[Program, QubitPatch]:
        """The circuits in a device's gates, with every wait spelled out as a delay."""
        if qubits is None and isinstance(subject, TrainedCircuits):
            qubits = subject.qubits
        program = cls.of(subject, circuits, backend=backend, qubits=qubits)
        width = program.recovery.num_qubits
        patch = QubitPatch(backend, list(range(width) if qubits is None else qubits)[:width])
        if len(patch.qubits) < width:
            raise InputError(f"The circuits need {width} qubits, but qubits is {patch.qubits}.")
        if isinstance(subject, TrainedCircuits):
            return cls._of_scheme(subject._scheme.on(patch), subject), patch
        encoder, recovery = patch.scheduled(patch.native(program.encoder)), program.recovery
        # A dynamic recovery has no fixed schedule, and is left as it was synthesised.
        if not recovery.num_clbits:
            recovery = patch.scheduled(patch.native(recovery))
        return replace(program, encoder=encoder, recovery=recovery), patch
