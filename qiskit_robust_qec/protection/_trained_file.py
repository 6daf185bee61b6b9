"""Write and read the file that holds a ``TrainedCircuits``. docs/formats.md gives the format.

The file holds the chosen circuits and their *frontier*, which is the list of the best circuits for
each acceptance. Each entry of the frontier is called a *point*.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Instruction
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator

from ..core import _checks
from ..devices._calibration import parse_date
from ..devices._wires import instructions
from ..devices.idling._decoupling import Pulse
from ..devices.idling._device_noise import DeviceNoise
from ..noise._ensemble import OBJECTIVES
from ..schedules._decoding import LETTERS
from ..schedules._native_circuits import FeedForward, NativeCircuits
from ..support._archive import read_archive, write_archive
from ..support._files import FilePath

FORMAT = "qiskit-robust-qec circuits"
_VERSION = 3
_CIRCUITS = ("encoder", "storage", "recovery")
# The fields that must lie between 0 and 1.
_PROBABILITY_FIELDS = ("fidelity", "bare_fidelity", "acceptance", "device_bare_fidelity")
# The other fields that are written to JSON without conversion.
_PLAIN_FIELDS = (
    *("qubits", "input_qubit", "output_qubit", "measured_qubits", "duration", "objective"),
    *("curve", "best_code", "tradeoff", "device", "device_bare_qubit", "aer_fidelity"),
    *("stop_reason", "seed", "notes"),
)

#: The fields of a ``TrainedCircuits``, by name.
Fields = Mapping[str, Any]
#: A pair ``(quota, fields)`` for each point, where ``quota`` is the highest ``min_acceptance`` that
#: the point's circuits satisfy. The highest quota comes first.
Frontier = Sequence[tuple[float, Fields]]


def write_trained(fields: Fields, path: FilePath) -> None:
    """Write the fields of trained circuits, and those of their frontier, in the newest format."""
    shared: list[dict[str, Any]] = []
    points = []
    for quota, own in fields["_alternatives"]:
        point = _header(own)
        # Many points differ only in their decoder, so each distinct set of circuits is stored once.
        if (circuits := {name: point.pop(name) for name in _CIRCUITS}) not in shared:
            shared.append(circuits)
        points.append({**point, "min_acceptance": quota, "circuits": shared.index(circuits)})
    header = {**_header(fields), "frontier": points, "frontier_circuits": shared}
    write_archive(path, FORMAT, _VERSION, header)


def _header(fields: Fields) -> dict[str, Any]:
    date, native = fields["calibration_date"], fields["_native"]
    header = {
        **{name: fields[name] for name in (*_PLAIN_FIELDS, *_PROBABILITY_FIELDS)},
        "calibration_date": None if date is None else date.isoformat(),
        "calibration_simulated": fields["_calibration_simulated"],
        "daily_gains": fields["daily_gains"],
        "decoder": dict(fields["decoder"]),
        "idle_model": asdict(native.idle_model),
        "decoupling": native.pattern,
        "dt": native.dt,
        **{name: _steps(fields[name]) for name in _CIRCUITS},
        "feed_forward": None,
    }
    if (feed := native.feed_forward) is not None:
        parts = {"wait": feed.wait, **feed.paulis}
        header["feed_forward"] = {name: _steps(circuit) for name, circuit in parts.items()}
    return header


def _steps(circuit: QuantumCircuit) -> list[dict[str, Any]]:
    """Convert a circuit to a list with one JSON object for each instruction.

    QPY is not used, because it would lose a delay's unit and depend on Qiskit's version.
    """
    steps, standard = [], get_standard_gate_name_mapping()
    for operation, wires in instructions(circuit):
        params = list(map(float, operation.params))
        step = {"name": operation.name, "wires": wires, "params": params}
        if operation.name == "delay":
            step["unit"] = operation.unit
        elif operation.name not in standard and operation.name != "barrier":
            matrix = Operator(operation).data.astype(complex, order="C")
            step["matrix"] = matrix.view(float).tolist()
        steps.append(step)
    return steps


def read_trained(path: FilePath) -> Fields:
    """Read and validate the fields of saved circuits, including their frontier."""
    with read_archive(path, FORMAT, _VERSION) as (header, _):
        frontier = []
        for point in header["frontier"] if header["version"] > 1 else ():
            fields = _checked(point | header["frontier_circuits"][point["circuits"]])
            frontier.append((_checks.acceptance(point["min_acceptance"]), fields))
        if frontier and frontier[0][0] != 1:
            raise ValueError("its frontier does not start with every shot kept.")
        return {**_checked(header), "_alternatives": tuple(frontier)}


def _frozen(value: Any) -> Any:
    """Convert nested lists to nested tuples."""
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _checked(header: dict[str, Any]) -> dict[str, Any]:
    """Convert the JSON of one set of circuits to fields, and validate that they are consistent."""
    fields = {name: _frozen(header[name]) for name in _PLAIN_FIELDS}
    fields |= {name: _checks.number(header[name], name, maximum=1) for name in _PROBABILITY_FIELDS}
    width = len(_checks.qubit_list(fields["qubits"]))
    _checks.qubit_list([fields["input_qubit"]], width)
    _checks.qubit_list([fields["output_qubit"], *fields["measured_qubits"]], width)
    _checks.choice(fields["objective"], "Its objective", OBJECTIVES)
    _checks.number(fields["duration"], "Its duration")
    decoder, size = dict(header["decoder"]), len(fields["measured_qubits"])
    outcomes = [f"{outcome:0{size}b}"[:size] for outcome in range(2**size)]
    if sorted(decoder) != outcomes or not set(decoder.values()) <= {*LETTERS, None}:
        raise ValueError("its decoder does not give each outcome a Pauli or null.")
    if len(header["decoupling"]) != width:
        raise ValueError("its decoupling does not fit its qubits.")
    feed = None
    if header["feed_forward"] is not None:
        parts = {name: _circuit(header["feed_forward"][name], 1, name) for name in ("wait", *"XYZ")}
        feed = FeedForward(parts.pop("wait"), parts)
    fields |= {name: _circuit(header[name], width, name) for name in _CIRCUITS}
    native = NativeCircuits(
        **{name: fields[name] for name in ("qubits", "encoder", "recovery")},
        inputs=(fields["input_qubit"],),
        outputs=(fields["output_qubit"],),
        measured=fields["measured_qubits"],
        decoder=decoder,
        feed_forward=feed,
        pattern=tuple(tuple(map(_pulse, wire)) for wire in header["decoupling"]),
        idle_model=_model(header["idle_model"]),
        dt=header["dt"],
    )
    return {
        **fields,
        "daily_gains": tuple(map(float, header.get("daily_gains", ()))),
        "decoder": decoder,
        "calibration_date": parse_date(header["calibration_date"]),
        "_calibration_simulated": bool(header.get("calibration_simulated")),
        "_native": native,
    }


def _model(entries: Mapping[str, Any]) -> DeviceNoise:
    """Read the noise model. If an older file omits a kind of noise, that noise is off."""
    model = DeviceNoise(**{name: _frozen(value) for name, value in entries.items()})
    _checks.number(model.preparation_error or 0, "Its preparation_error", maximum=1)
    _checks.number(model.feed_forward_latency, "Its feed_forward_latency")
    return model


def _pulse(entry: float | list[float]) -> Pulse:
    """Read a decoupling pulse, which is saved as ``[time, axis]``.

    Files of version 1 give only the time, because all their pulses are about X.
    """
    at, axis = entry if isinstance(entry, list) else (entry, 0.0)
    return Pulse(_checks.number(at, "A pulse's time", maximum=1), _checks.number(axis, "An axis"))


def _circuit(steps: list[dict[str, Any]], width: int, name: str) -> QuantumCircuit:
    circuit = QuantumCircuit(width, name=name)
    for step in steps:
        if step["name"] == "barrier":
            circuit.barrier(*step["wires"])
        elif step["name"] == "delay":
            (length,), unit = step["params"], step["unit"]
            circuit.delay(round(length) if unit == "dt" else length, step["wires"], unit=unit)
        else:
            circuit.append(_gate(step), step["wires"])
    return circuit


def _gate(step: dict[str, Any]) -> Instruction:
    parameters = list(map(float, step["params"]))
    if "matrix" not in step:
        return get_standard_gate_name_mapping()[step["name"]].base_class(*parameters)
    gate = Gate(step["name"], len(step["wires"]), parameters)
    gate.definition = QuantumCircuit(gate.num_qubits)
    gate.definition.unitary(np.array(step["matrix"], float).view(complex), range(gate.num_qubits))
    return gate
