"""Estimate how long each of Aer's simulation methods takes, so that the sampler can choose one.

The estimates are for one core. They are formulas in the numbers of qubits, channels and shots, and
nothing is timed. So a machine's speed affects neither the choice of method nor the shots that a
seed gives.

The signs of the qubits' detunings and pulse errors are unknown, and a *run* is one choice of those
signs. Each run is a separate circuit for Aer.
"""

from __future__ import annotations

from qiskit import QuantumCircuit

from ...core._limits import memory_limit
from ...devices._wires import instructions, plain_name
from ...schedules._schedule import SPACERS

#: A Clifford circuit is simulated with Stim if Aer would take more than this many seconds.
COMFORTABLE_SECONDS = 30.0
#: A non-Clifford circuit is refused if Aer would take more than this many seconds.
LONGEST_SECONDS = 600.0
#: A circuit with at most this many interacting qubits runs on Aer however long that takes, provided
#: that it fits in memory.
ALWAYS_ON_AER = 10
# The estimated number of channels that protection adds for each qubit of a circuit.
_CHANNELS_PER_QUBIT = 10
# The number of runs that 8 to 15 qubits typically need.
_TYPICAL_RUNS = 32
# A density matrix may have at most ``2**_MOST_DIGITS`` entries. The limit is cautious, because it
# is compared with an estimate of the size, and a larger matrix soon fills gigabytes.
_MOST_DIGITS = 24


def density_matrix_seconds(digits: int, channels: int, runs: int) -> float:
    """Estimate the seconds needed to evolve a density matrix of at most ``2**digits`` entries.

    The result is infinite if the matrix is too large.
    """
    if digits > _MOST_DIGITS or not _fits(digits + 1):
        return float("inf")
    return runs * channels * (5e-5 + 8e-9 * 2**digits)


def trajectory_seconds(width: int, channels: int, runs: int, shots: int) -> float:
    """Estimate the seconds needed to sample the shots from a state vector of ``width`` qubits.

    The result is infinite if the vector exceeds the memory limit.
    """
    if not _fits(width):
        return float("inf")
    return channels * (1e-4 * min(runs, shots) + shots * (1e-6 + 1e-8 * 2**width))


def _fits(bits: int) -> bool:
    """Return whether ``2**bits`` complex numbers fit within the memory limit."""
    return bool(16 * 2**bits <= memory_limit() * 1e9)


def most_simulated_qubits(circuit: QuantumCircuit, shots: int) -> int:
    """Estimate how many qubits a protected circuit can have and still be simulated in about 30 s.

    Args:
        circuit: The user's circuit on the device's qubits, before it is protected.
        shots: The shots of one simulation.

    Returns:
        The number of qubits, including helpers. If the circuit is too slow even with no helpers,
        the result is less than the number of qubits that the circuit already uses.
    """
    channels = read_midway = 0
    measured: list[int] = []
    for operation, wires in instructions(circuit):
        if operation.name in SPACERS:
            continue
        read_midway += sum(wire in measured for wire in wires)
        measured = [wire for wire in measured if wire not in wires]
        if plain_name(operation.name) == "measure":
            measured += wires
            channels += 2
        # A two-qubit gate counts as three channels: the gate itself, and about two more for the ZZ
        # between the gate's qubits and their neighbours.
        channels += 3 * (len(wires) > 1)

    def seconds(width: int) -> float:
        total = channels + _CHANNELS_PER_QUBIT * width
        return min(
            density_matrix_seconds(2 * width + read_midway, total, _TYPICAL_RUNS),
            trajectory_seconds(width + bool(read_midway), total, _TYPICAL_RUNS, shots),
        )

    width = 0
    while seconds(width + 1) <= COMFORTABLE_SECONDS:
        width += 1
    return width
