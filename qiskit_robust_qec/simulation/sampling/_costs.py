"""Estimate how long each of Aer's simulation methods takes, so that the sampler can choose one.

The estimates are for one core. They are computed from the numbers of qubits, channels and shots,
and are never timed. The choice of method therefore does not depend on the machine's speed, and a
seed gives the same shots everywhere.

A *run* is one choice of signs for the qubits' detunings and pulse errors. Each run is a separate
circuit for Aer.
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
#: The two time limits do not apply to groups of up to this many qubits. Such a group is slow only
#: if the circuit is long or has many shots.
ALWAYS_ON_AER = 10
# The estimated number of channels that protection adds for each qubit of a circuit.
_CHANNELS_PER_QUBIT = 10
# The number of runs that 8 to 15 qubits typically need.
_TYPICAL_RUNS = 32
# The base-2 logarithm of the largest number of entries in a density matrix. A larger matrix would
# fill gigabytes, and the number of entries is only estimated beforehand.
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
    """Estimate how many qubits the protected circuit may use, to simulate in about half a minute.

    Args:
        circuit: The user's circuit on the device's qubits, before it is protected.
        shots: The shots of one simulation.

    Returns:
        The number of qubits, including helpers. It is below the circuit's own number of qubits if
        the circuit would take longer even with no helpers.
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
        # A two-qubit gate counts as three channels, since it also splits its qubits' ZZ with their
        # neighbours into separate channels.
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
