"""The arguments that ``compare`` and ``protect-circuit`` share, and the reading of the circuit."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core._errors import InputError
from . import _arguments, _device

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


def add_circuit(parser: Any) -> None:
    """Add the circuit's file, and the options for the device, the protection and the noise."""
    add = parser.add_argument
    add("circuit", type=Path, metavar="FILE", help="OpenQASM 2 or 3, or QPY of one circuit")
    _device.add_device(parser, with_qubits=False, with_idle=False)
    about = "least share of shots to keep; 100%% only decouples (default: 50%%)"
    add("--min-acceptance", type=_arguments.acceptance, default=0.5, metavar="SHARE", help=about)
    about = "most qubits to borrow (default: no limit, except to keep a simulation small)"
    add("--max-helpers", type=int, metavar="COUNT", help=about)
    _arguments.add_noise_model(parser.add_argument_group("noise model"))
    add("--seed", type=int, default=0, help="of the layout search and any simulation (default: 0)")
    about = "the unit of the delays in a QPY file, since QPY saves no units (default: dt)"
    add("--delay-unit", choices=("dt", "s", "ms", "us", "ns", "ps"), help=about)


def read(arguments: Any) -> QuantumCircuit:
    """Read the user's circuit, and refuse an OpenQASM file that is already protected."""
    from ..support._circuit_files import read_circuit

    circuit = read_circuit(arguments.circuit, arguments.delay_unit)
    # A protected OpenQASM file is marked by a comment that holds its metadata. The parser drops
    # comments, so the raw text is searched.
    if b"\n// protection: {" in arguments.circuit.read_bytes():
        raise InputError(f"{arguments.circuit} is protected already. Pass the original.")
    return circuit
