"""Build an error system from an Aer noise model.

The model's errors are not parsed. Instead, Aer simulates a circuit called a *probe*. The probe puts
each qubit into a Bell pair with a noiseless partner, and then applies the noisy instructions. Its
final state is the Choi matrix of those instructions, up to normalisation.

A *wire* is a qubit's index in the user's circuit, as opposed to its physical number.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate

from ..core import _checks
from ..core._errors import InputError, warn
from ..core._limits import require_memory
from ..core._linalg import Array
from ..core._system import ErrorSystem
from ..devices._wires import wires_of
from ..support._circuit_files import with_plain_delays
from ._channel import from_choi, from_product
from ._spans import spans_around

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

# A gate that takes |00⟩ to a Bell pair, and must be free of noise. Aer looks up a gate's noise by
# the gate's label, so this gate has a label that no noise model uses.
_BELL = UnitaryGate(
    np.array([[1, 1, 0, 0], [0, 0, 1, -1], [0, 0, 1, 1], [1, -1, 0, 0]]) / np.sqrt(2),
    label="robust_qec_bell_pair",
)


def from_noise_model(
    model: NoiseModel,
    qubits: Sequence[int],
    *,
    duration: float | None = None,
    circuit: QuantumCircuit | None = None,
) -> ErrorSystem:
    """Make the noise that an Aer model applies to some qubits, by default during one ``id`` gate.

    Args:
        model: An Aer ``NoiseModel``.
        qubits: The physical qubits. ``qubits[i]`` becomes qubit ``i`` of the code.
        duration: Use a delay of this many seconds instead of the ``id`` gates.
        circuit: Use this circuit instead of the ``id`` gates. It is run without transpiling, with
            its qubit ``i`` on ``qubits[i]``. The result is the circuit's whole noisy action,
            including the ideal gates and any correlated errors.

    Returns:
        The error system, split into independent factors of consecutive qubits. If a gate acts on
        two qubits, they are in the same factor. A warning is issued if the model puts no noise on
        some of the qubits.

    Raises:
        InputError: If ``model`` is not a noise model or lacks a qubit, if both ``duration`` and
            ``circuit`` are given, or if the circuit is not a single channel that Aer can run.
        TooLargeError: If the circuit couples too many qubits for the memory limit.
    """
    from qiskit_aer.noise import NoiseModel

    if not isinstance(model, NoiseModel):
        raise InputError(f"model must be an Aer NoiseModel, but is a {type(model).__name__}.")
    qubits = _checks.qubit_list(qubits)
    layer = noise_layer(len(qubits), duration, circuit)
    if duration is not None and "delay" in model.noise_instructions:
        warn("This model has a fixed error on 'delay', which Aer applies whatever the duration.")
    spans = independent_spans(layer)
    require_memory(8 * 16 ** max(len(span) for span in spans), "Probing this noisy circuit")
    probes = [_probe(layer, span, qubits) for span in spans]
    noisy, ideal = _chois(probes, model, qubits), _chois(probes, None, qubits)
    quiet = [
        qubits[wire]
        for span, with_noise, without in zip(spans, noisy, ideal, strict=True)
        if np.abs(with_noise - without).max() < 1e-14
        for wire in span
    ]
    if quiet:
        used = sorted(set(layer.count_ops()) - {"barrier"})
        carriers = sorted(set(model.noise_instructions) - {"measure"}) or "no gate"
        warn(
            f"The model puts no noise on qubits {quiet} in {used}. It has noise on {carriers}. "
            "Pass circuit= with such gates, or duration= for a model made from a backend."
        )
    return from_product([from_choi(choi) for choi in noisy])


def noise_layer(width: int, duration: float | None, circuit: Any) -> QuantumCircuit:
    """Return the circuit whose noise is wanted.

    This is ``circuit``, if one is given. Otherwise each wire gets a delay of ``duration``, or an
    ``id`` gate if ``duration`` is None.
    """
    if circuit is None:
        layer = QuantumCircuit(width)
        if duration is None:
            layer.id(range(width))
        else:
            layer.delay(_checks.number(duration, "duration"), range(width), unit="s")
        return layer
    if duration is not None:
        raise InputError("Give duration or circuit, not both. A circuit can hold its own delays.")
    if not isinstance(circuit, QuantumCircuit) or circuit.num_qubits != width:
        found = getattr(circuit, "num_qubits", type(circuit).__name__)
        raise InputError(f"circuit must have one wire for each of {width} qubits, but has {found}.")
    if circuit.parameters or any(item.clbits for item in circuit.data):
        raise InputError(
            "The circuit has measurements, control flow or unbound parameters, so it is not one "
            "channel. Remove or bind them."
        )
    return with_plain_delays(circuit)


def independent_spans(circuit: QuantumCircuit) -> list[range]:
    """Split the wires into the shortest consecutive ranges such that no gate joins two ranges."""
    steps = (item for item in circuit.data if item.name != "barrier")
    return spans_around((wires_of(circuit, item) for item in steps), circuit.num_qubits)


def bell_pairs(circuit: QuantumCircuit, qubits: Sequence[int], partners: Sequence[int]) -> None:
    """Append gates that put each qubit and its partner into a Bell pair, free of any noise."""
    for pair in zip(qubits, partners, strict=True):
        circuit.append(_BELL, pair)


def _probe(layer: QuantumCircuit, span: range, qubits: list[int]) -> QuantumCircuit:
    """Return the probe for the instructions of ``layer`` that act on the wires in ``span``."""
    from qiskit_aer.library import SaveDensityMatrix

    physical = [qubits[wire] for wire in span]
    partners = [max(qubits) + 1 + k for k in range(len(span))]
    probe = QuantumCircuit(partners[-1] + 1)
    bell_pairs(probe, physical, partners)
    for item in layer.data:
        wires = [layer.find_bit(qubit).index for qubit in item.qubits]
        if wires and wires[0] in span and item.name != "barrier":
            probe.append(item.operation, [qubits[wire] for wire in wires])
    probe.append(SaveDensityMatrix(2 * len(span)), physical + partners)
    return probe


def _chois(probes: list[QuantumCircuit], model: Any, qubits: list[int]) -> list[Array]:
    """Run the probes under ``model``, or with no noise if it is None. Return the Choi matrices."""
    from qiskit.exceptions import QiskitError
    from qiskit_aer import AerSimulator

    simulator = AerSimulator(method="density_matrix", noise_model=model, fusion_enable=False)
    try:
        result = simulator.run(probes, shots=1).result()
        states = [np.asarray(result.data(k)["density_matrix"]) for k in range(len(probes))]
    except IndexError as error:
        raise InputError(f"Some of qubits {qubits} are unknown to the model's device.") from error
    except QiskitError as error:
        raise InputError(
            f"Aer could not run the circuit ({error}). Transpile it to the model's gates first."
        ) from error
    return [state * np.sqrt(len(state)) for state in states]
