"""Read IBM's backend properties, saved as JSON, into a :class:`Calibration`."""

from collections.abc import Mapping
from typing import Any

from qiskit.circuit.library import get_standard_gate_name_mapping

from ...support import _values
from ...support._files import FilePath
from .._calibration import DEAD, MISREADINGS, PREPARATION_ERROR, Calibration
from .._ibm_properties import named_items, parse_item, parse_zz, zz_items

# Maps IBM's name for each property of a qubit to the name that a Calibration uses.
_QUBIT_FIGURES = {
    "t1": "T1",
    "t2": "T2",
    "frequency": "frequency",
    "readout_error": "measure error",
    "readout_length": "measure duration",
    "prob_meas1_prep0": MISREADINGS[0],
    "prob_meas0_prep1": MISREADINGS[1],
    "init_error": PREPARATION_ERROR,
}
# Maps IBM's name for each property of a gate to a suffix, which gives names such as "cz error".
_GATE_FIGURES = {"gate_error": "error", "gate_length": "duration"}


def read_ibm_json(content: Mapping[str, Any], path: FilePath) -> Calibration:
    """Read the output of ``backend.properties().to_dict()``."""
    device = _values.word(content.get("backend_name") or "") or None
    calibration = Calibration.of_file(path, content.get("last_update_date"), device)
    calibration.is_ibm = True
    calibration.add_qubits(range(len(content["qubits"])))
    for qubit, items in enumerate(content["qubits"]):
        for name, item in named_items(items):
            if name in _QUBIT_FIGURES:
                figure = _QUBIT_FIGURES[name]
                calibration.read_entry((figure, (qubit,)), parse_item, figure, item)
            elif name == "operational" and _is_off(item):
                calibration.idle_only[qubit] = str(path)
    gates = content.get("gates")
    for position, entry in enumerate(gates if isinstance(gates, list) else []):
        try:
            _read_gate(calibration, entry)
        except (KeyError, TypeError, ValueError) as error:
            calibration.notes.append(f"{path}: entry {position} of 'gates' is left out ({error}).")
    for pair, item in zz_items(content.get("general"), calibration.pairs).items():
        calibration.read_entry(("ZZ", pair), parse_zz, item, calibration.gates)
    return calibration.finish()


def _is_off(item: Mapping[str, Any]) -> bool:
    return _values.word(item.get("value")) in ("0", "0.0", "false")


def _read_gate(calibration: Calibration, entry: Any) -> None:
    gate, qubits = _values.word(entry["gate"]), tuple(map(_values.qubit_number, entry["qubits"]))
    known = get_standard_gate_name_mapping()
    # Skip IBM's variants such as measure_2. A Calibration holds only Qiskit's standard gates.
    if gate.rpartition("_")[0] in ("measure", "reset"):
        return
    if gate not in known or known[gate].num_qubits != len(set(qubits)):
        raise ValueError(f"{gate!r} on {list(qubits)} is not a standard Qiskit gate")
    calibration.offer(gate, qubits)
    items = named_items(entry.get("parameters"))
    for name, item in items:
        if name in _GATE_FIGURES:
            key = f"{gate} {_GATE_FIGURES[name]}", qubits
            # A readout's error and duration may be listed under both "qubits" and "gates". The
            # value under "qubits" takes precedence, as it does in IBM's Target.
            if gate != "measure" or key not in calibration.figures:
                calibration.read_entry(key, parse_item, key[0], item)
    if any(name == "operational" and _is_off(item) for name, item in items):
        calibration.figures[f"{gate} error", qubits] = DEAD
