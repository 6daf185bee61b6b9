"""``synthesize``, which builds exact circuits for the encoding and the recovery of a ``Design``.

No single synthesis method is best for every design, and Qiskit's decompositions are sometimes
inaccurate. So :func:`shortest` tries several methods, and tests each circuit against its *goal*,
the isometry that the circuit must implement. The correct circuit with the fewest two-qubit gates is
chosen. A *wire* is a qubit of a circuit, as opposed to a qubit of the device.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import CouplingMap

from ..codes._circuits import deferred, require_unitary, unrolled
from ..core import _checks
from ..core._errors import InputError, TooLargeError
from ..core._limits import require_memory
from ..core._threads import one_thread
from ..design._design import Design
from ..devices._calibration import Pair
from ..devices._chip import BackendLike
from ..devices._patch import QubitPatch
from ..devices._wires import require_connected, two_qubit_gates
from ..support._summary import Rows, Summarised
from . import _decompose, _syndrome
from ._clifford import clifford_encoder
from ._fit import fitted_circuit, free_parameters
from ._goal import SynthesisGoal
from ._moves import bare_encoder, bare_recovery

#: The coupled pairs of qubits.
CouplingMapLike: TypeAlias = CouplingMap | Iterable[Sequence[int]]
METHODS = ("auto", "quick", "fit", "clifford", "isometry", "unitary")
# A circuit counts as correct if the root-mean-square error of its output states is at most this.
_ACCURACY = 1e-9
# The methods "auto" and "fit" try a numerical fit only if the goal has at most this many free
# parameters. A fit at the limit takes seconds for "auto", and minutes for "fit".
_FIT_SIZES = {"auto": 260, "fit": 1100}
# The maximum number of wires in a recovery, ancillas included. A recovery on w wires takes about
# 4**w / 2 two-qubit gates.
_MOST_WIRES = 8


@dataclass(frozen=True, eq=False, repr=False)
class Circuits(Summarised):
    """A design's encoder and recovery, as circuits with no sub-circuits.

    The data enters the encoder on the lowest wires, and leaves the recovery on the same wires.
    The remaining wires start in ``|0⟩``, and are discarded after the recovery.

    If the design may reject shots, the recovery also outputs a flag on the wire just above the
    data. Measure that wire, and keep the shots in which it reads 0.

    Attributes:
        encoder: The circuit for the encoding.
        recovery: The circuit for the recovery, with any ancillas on its highest wires.
        encoder_method: The method that gave the encoder.
        recovery_method: The method that gave the recovery.
    """

    encoder: QuantumCircuit
    recovery: QuantumCircuit
    encoder_method: str
    recovery_method: str

    @property
    def encoder_gates(self) -> int:
        """The number of two-qubit gates in the encoder."""
        return two_qubit_gates(self.encoder)

    @property
    def recovery_gates(self) -> int:
        """The number of two-qubit gates in the recovery."""
        return two_qubit_gates(self.recovery)

    def _summary(self) -> Rows:
        parts = {
            "encoder": (self.encoder, self.encoder_method),
            "recovery": (self.recovery, self.recovery_method),
        }
        return [
            (name, f"{two_qubit_gates(part)} two-qubit gates on {part.num_qubits} wires ({method})")
            for name, (part, method) in parts.items()
        ]


def as_circuits(pair: Any) -> Circuits:
    """Convert a user's ``(encoder, recovery)`` to :class:`Circuits`, or pass ``Circuits`` through.

    The user's circuits are unrolled to gates on at most two qubits.
    """
    if isinstance(pair, Circuits):
        return pair
    parts = list(pair) if isinstance(pair, list | tuple) else []
    if len(parts) != 2 or not all(isinstance(part, QuantumCircuit) for part in parts):
        raise InputError(
            "Circuits must come from synthesize, or be a pair of circuits (encoder, recovery)."
        )
    encoder, recovery = unrolled(parts[0], "The encoder", 2), unrolled(parts[1], "The recovery", 2)
    require_unitary(encoder, "The encoder")
    if parts[1].num_qubits < encoder.num_qubits:
        raise InputError(
            f"The recovery has {parts[1].num_qubits} wires, fewer than the encoder's "
            f"{encoder.num_qubits}. It needs the code's qubits first, then any ancillas."
        )
    return Circuits(_without_idle_bits(encoder), _without_idle_bits(recovery), "given", "given")


def _without_idle_bits(circuit: QuantumCircuit) -> QuantumCircuit:
    """If a circuit uses none of its classical bits, remove them.

    Other modules would otherwise mistake the circuit for a dynamic circuit.
    """
    if any(item.clbits for item in circuit.data):
        return circuit
    return QuantumCircuit.from_instructions(circuit.data, qubits=circuit.qubits)


def then_decoding(circuits: Circuits) -> Circuits:
    """Complete a recovery that leaves the data encoded, by appending the encoder's inverse."""
    undo = circuits.encoder.inverse()
    return replace(circuits, recovery=circuits.recovery.compose(undo, range(undo.num_qubits)))


def synthesize(
    design: Design,
    *,
    backend: BackendLike | None = None,
    qubits: Sequence[int] | None = None,
    coupling_map: CouplingMapLike | None = None,
    dynamic: bool = False,
    method: str = "auto",
    seed: int = 0,
) -> Circuits:
    """Build short circuits that implement a design exactly, and verify them against the design.

    Args:
        design: A design on qubits.
        backend: A device whose couplings and native gates to use. Without one, the gates are
            ``u`` and ``cx``.
        qubits: The device's qubit for each wire, recovery ancillas last. The default is 0, 1, ….
        coupling_map: In place of a backend, a ``CouplingMap`` or a list of coupled pairs.
        dynamic: Measure the syndrome and correct with ``if_test``. The recovery must be a syndrome
            recovery of a stabiliser code.
        method: ``"auto"`` tries the methods that finish in seconds, including a numerical fit of
            the angles if the circuit is small. ``"quick"`` omits the fit. ``"fit"`` is like
            ``"auto"``, but also fits larger circuits, which can take minutes. ``"clifford"``,
            ``"isometry"`` and ``"unitary"`` each try a single method. If that method gives no
            correct circuit, Qiskit's unitary synthesis is used.
        seed: The seed of the fit's starting angles.

    Returns:
        The encoder and the recovery, with the method that gave each.

    Raises:
        InputError: The design is not on qubits, the qubits are too few or not connected, or both a
            backend and a coupling map are given. With ``dynamic``, the error is also raised if the
            recovery is not a syndrome recovery, or the backend has no ``if_else``.
        TooLargeError: The recovery has more than eight wires.
        RuntimeError: No method gave an exact circuit.

    Example:
        >>> import qiskit_robust_qec as rq
        >>> noise = rq.noise.amplitude_damping(0.1, 3)
        >>> circuits = rq.synthesize(rq.optimize_recovery(noise, rq.codes.repetition(3)))
        >>> circuits.encoder_method, circuits.encoder_gates
        ('clifford', 2)
    """
    _checks.choice(method, "method", METHODS)
    code_wires, logical = circuit_widths(design)
    width = code_wires + design.recovery_ancillas
    patch, pairs = _layout(backend, qubits, coupling_map, code_wires, width)
    goal = SynthesisGoal.recovery(design)

    def finish(circuit: QuantumCircuit, name: str = "") -> QuantumCircuit:
        circuit.name = name or circuit.name
        return circuit if patch is None else patch.native(circuit)

    encoder, encoder_method = shortest(SynthesisGoal.encoder(design), pairs, method, seed)
    if dynamic and design.flag_qubit is not None:
        raise InputError("A recovery that may reject has no dynamic form. Use dynamic=False.")
    if not dynamic:
        recovery, recovery_method = shortest(goal, pairs, method, seed, encoder)
        recovery = finish(recovery, "recovery")
    elif (table := _syndrome.corrections(goal, encoder)) is None:
        raise InputError(
            "dynamic=True needs a recovery that applies one unitary for each syndrome of a "
            f"stabiliser code, and this one (method {design.method!r}) does not. Use "
            "optimize_recovery(..., method='standard'), or dynamic=False."
        )
    elif patch is not None and not patch.chip.offers("if_else"):
        raise InputError("This backend has no if_else instruction. Use dynamic=False.")
    else:
        decoder = finish(_decompose.flattened(encoder.inverse(), None, width), "recovery")
        recovery_method = "dynamic"
        recovery = _syndrome.measured(
            decoder, table, lambda body: finish(_decompose.flattened(body, pairs, logical))
        )
        if (error := goal.distance(deferred(recovery, logical))) > _ACCURACY:
            raise InputError(f"The dynamic recovery is off by {error:.2g}. Use dynamic=False.")
    encoder = SynthesisGoal.encoder(design).in_phase(finish(encoder, "encoder"))
    return Circuits(encoder, recovery, encoder_method, recovery_method)


def circuit_widths(design: Design) -> tuple[int, int]:
    """Return the numbers of code qubits and of data qubits.

    An error is raised if the design is not on qubits, or is too large to synthesise.
    """
    if not isinstance(design, Design):
        raise InputError(f"design must be a Design, but is a {type(design).__name__}.")
    if "symmetric_qubits" in design.settings:
        raise InputError(
            "Circuits need whole qubits, but the design is symmetric. Use its expand()."
        )
    if "output_dims" in design.settings:
        raise InputError(
            f"Circuits need qubits, but this recovery starts from dims "
            f"{design.settings['output_dims']}. Use the design's recovery_unitary operator."
        )
    if design.num_qubits is None or design.logical_qubits is None:
        raise InputError(
            f"Circuits need qubits, but the encoding has shape {design.encoding.data.shape}. "
            "Use the design's encoding and recovery_unitary operators."
        )
    width = design.num_qubits + design.recovery_ancillas
    gates = 4**width // 2
    if width > _MOST_WIRES:
        raise TooLargeError(
            f"An exact recovery on {width} qubits takes about {gates:,} two-qubit gates, and "
            f"synthesis stops at {_MOST_WIRES} qubits. Use recovery_unitary, or optimize_circuits."
        )
    require_memory(400 * gates, f"Synthesis on {width} qubits")
    return design.num_qubits, design.logical_qubits


def _layout(
    backend: BackendLike,
    qubits: Sequence[int] | None,
    coupling_map: Any,
    code_wires: int,
    width: int,
) -> tuple[QubitPatch | None, list[Pair] | None]:
    """Validate the chosen qubits, and return their ``QubitPatch`` and the coupled pairs of wires.

    Without a backend, the patch is None. With neither a backend nor a coupling map, both are None.
    """
    if backend is not None and coupling_map is not None:
        raise InputError("Give backend or coupling_map, not both.")
    if backend is None and coupling_map is None:
        if qubits is not None:
            raise InputError("qubits needs a backend or a coupling_map to refer to.")
        return None, None
    chosen = _checks.qubit_list(range(width) if qubits is None else qubits)[:width]
    if len(chosen) < width:
        raise InputError(
            f"The design needs {width} qubits ({width - code_wires} for recovery ancillas), but "
            f"qubits is {chosen}. Add a neighbour, or optimise with recovery_ancillas=0."
        )
    patch = None if backend is None else QubitPatch(backend, chosen)
    if patch is None:
        pairs = [(chosen.index(a), chosen.index(b)) for a, b in coupling_map if {a, b} <= {*chosen}]
        pairs = sorted({(min(pair), max(pair)) for pair in pairs})
    else:
        pairs = patch.pairs
    for count in (code_wires, width):
        require_connected(pairs, patch.dead if patch else [], chosen[:count])
    return patch, pairs


def shortest(
    goal: SynthesisGoal,
    pairs: Sequence[Pair] | None,
    method: str,
    seed: int = 0,
    encoder: QuantumCircuit | None = None,
) -> tuple[QuantumCircuit, str]:
    """Return the correct circuit with the fewest two-qubit gates found, and its method's name.

    ``pairs`` lists the coupled wires, and None means that all wires are coupled. If the goal is a
    recovery, pass the code's ``encoder`` circuit to enable the methods that are specific to
    recoveries.
    """
    pairs = None if pairs is None else [pair for pair in pairs if max(pair) < goal.width]
    best: tuple[float, QuantumCircuit | None, str] = math.inf, None, ""

    def attempt(name: str, make: Callable[[], QuantumCircuit | None]) -> None:
        nonlocal best
        try:
            if (raw := make()) is None:
                return
            circuit = _decompose.flattened(raw, pairs, goal.kept.bit_length() - 1)
        except (QiskitError, ValueError, np.linalg.LinAlgError):
            return  # Qiskit's decompositions reject some valid matrices. Try the next method.
        if two_qubit_gates(circuit) < best[0] and goal.distance(circuit) <= _ACCURACY:
            best = two_qubit_gates(circuit), goal.in_phase(circuit), name

    everything = method in ("auto", "quick", "fit")
    with one_thread():
        if everything and encoder is None:
            attempt("bare", lambda: bare_encoder(goal))
        if everything and encoder is not None:
            attempt("bare", lambda: bare_recovery(goal, encoder, swaps=False))
            attempt("bare", lambda: bare_recovery(goal, encoder, swaps=True))
        if best[0] == 0 and best[1] is not None:
            return best[1], best[2]
        if encoder is None and (everything or method == "clifford"):
            attempt("clifford", lambda: clifford_encoder(goal, pairs))
        if encoder is not None and (everything or method == "clifford"):
            attempt("syndrome", lambda: _syndrome.coherent(goal, encoder))
        structured = best[1] is not None and goal.width > 4
        if encoder is not None and everything and not structured:
            attempt("cosine-sine", lambda: _decompose.by_cosine_sine(goal))
        if method == "isometry" or (everything and encoder is None and not structured):
            attempt("isometry", lambda: _decompose.by_isometry(goal))
        if best[1] is None or (everything and goal.width <= 4):
            attempt("unitary", lambda: _decompose.by_unitary(goal))
        if free_parameters(goal) <= _FIT_SIZES.get(method, -1):
            attempt("fit", lambda: fitted_circuit(goal, pairs, best[0], seed))
        rng = np.random.default_rng(_checks.integer(seed, "seed"))
        for _ in range(8):
            if best[1] is not None:
                return best[1], best[2]
            attempt("unitary", lambda: _decompose.by_unitary(goal, rng))
    raise RuntimeError(f"No method gave a circuit within {_ACCURACY:g} of its matrix.")
