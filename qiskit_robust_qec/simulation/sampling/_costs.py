"""How long each method of simulation takes, and so which one a group of qubits gets.

The times are estimates from counts, for one core. They do not depend on the machine, so a seed
gives the same shots everywhere.
"""

from __future__ import annotations

from qiskit import QuantumCircuit

from ...core._limits import memory_limit
from ...devices._wires import instructions, plain_name
from ...schedules._schedule import SPACERS

#: A Clifford circuit goes to Stim if Aer would take more seconds than this.
COMFORTABLE_SECONDS = 30.0
#: Any other circuit is then refused.
LONGEST_SECONDS = 600.0
#: Up to this many qubits stay on Aer in any case, since only length or shots can make them slow.
ALWAYS_ON_AER = 10
# The channels that a protected circuit has for each of its qubits, besides the user's gates.
_CHANNELS_PER_QUBIT = 10
# The choices of signs for 8 to 15 qubits.
_TYPICAL_RUNS = 32
# A larger density matrix would fill gigabytes, and its size is only an estimate.
_MOST_DIGITS = 24


def density_matrix_seconds(digits: int, channels: int, runs: int) -> float:
    """The time for the exact chances with at most 2^digits entries, or infinity if too many."""
    if digits > _MOST_DIGITS or not _fits(digits + 1):
        return float("inf")
    return runs * channels * (5e-5 + 8e-9 * 2**digits)


def trajectory_seconds(width: int, channels: int, runs: int, shots: int) -> float:
    """The time for these shots on a state vector, or infinity if that does not fit."""
    if not _fits(width):
        return float("inf")
    return channels * (1e-4 * min(runs, shots) + shots * (1e-6 + 1e-8 * 2**width))


def _fits(bits: int) -> bool:
    return bool(16 * 2**bits <= memory_limit() * 1e9)


def most_simulated_qubits(circuit: QuantumCircuit, shots: int) -> int:
    """The most qubits, helpers included, on which a circuit simulates in about half a minute.

    Args:
        circuit: The user's circuit on the device's qubits, before it is protected.
        shots: The shots of one simulation.

    Returns:
        The number of qubits. It is less than the circuit uses if even that would take longer.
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
        channels += 3 * (len(wires) > 1)  # A gate on two qubits also cuts their neighbours' ZZ.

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
