"""Read the JSON of Amazon Braket's device properties, for IQM, Rigetti and IonQ.

The JSON has three main parts. ``paradigm`` lists the qubits, couplings and native gates.
``standardized`` holds calibration data in Braket's common format, and ``provider`` holds data in
the vendor's own format. A *benchmark* is one measured fidelity with its standard error, and a gate
may have several benchmarks. The caller has already converted all keys to lower case.
"""

import itertools
from collections.abc import Mapping
from typing import Any

from ...core._errors import InputError
from ...core._limits import require_memory
from ...support import _values
from ...support._files import FilePath
from ...support._values import qubit_number, word
from .._calibration import DEAD, MISREADINGS, Calibration, Qubits

# Maps each of Braket's one-qubit gates to the Qiskit gates that it provides. IonQ's GPI and GPI2
# also provide rz, because shifting the phases of later gates has the effect of a Z rotation.
_ONE_QUBIT = {"prx": ["r"], "rx": ["rx"], "ry": ["ry"], "rz": ["rz"], "v": ["sx"], "x": ["x"]}
_ONE_QUBIT |= {"gpi": ["r", "rz"], "gpi2": ["r", "rz"]}
# Maps each of Braket's two-qubit gates to its name in Qiskit.
_TWO_QUBIT = {"cz": "cz", "iswap": "iswap", "zz": "rzz", "xx": "rxx", "ms": "rxx"}
_TWO_QUBIT |= {"cnot": "cx", "ecr": "ecr"}
# The two-qubit gates that exist only in the listed direction. The other gates are symmetric.
_DIRECTED = ("cx", "ecr")
_MISREADINGS = dict(zip(("readout_error_0_to_1", "readout_error_1_to_0"), MISREADINGS, strict=True))
# The fidelity that Rigetti writes as a placeholder when it has no measurement.
_PLACEHOLDER = 0.5
# The pairs (fidelity, standard error) that mark a benchmark that was not run.
_NOT_MEASURED = ((0.0, 0.0), (0.0, None), (_PLACEHOLDER, 1.0))
# The vendors whose T2 is a Ramsey time, which is measured without an echo.
_RAMSEY_VENDORS = ("iqm", "rigetti")
# The data of one coupled pair takes about as much memory as this many complex numbers.
_PAIR_SIZE = 100
# The keys of the times that apply to the whole device, as (key in "standardized", key in IonQ's
# "provider"). "one" and "two" are the durations of one-qubit and two-qubit gates.
_TIMES = {
    "T1": ("t1", "t1"),
    "T2": ("t2", "t2"),
    "measure": ("readoutduration", "readout"),
    "reset": ("activeresetduration", "reset"),
    "one": ("singlequbitgateduration", "1q"),
    "two": ("twoqubitgateduration", "2q"),
}
# The keys of the fidelities that apply to the whole device, in the same form as `_TIMES`.
_FIDELITIES = {
    "measure": ("readoutfidelity", "spam"),
    "one": ("singlequbitfidelity", "1q"),
    "two": ("twoqubitgatefidelity", "2q"),
}


def read_braket(content: Mapping[str, Any], path: FilePath) -> Calibration:
    """Read the JSON of ``AwsDevice.properties``."""
    try:
        return _BraketReader(content, path).read()
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is not the Braket properties of a gate-model device: {cause}."
        ) from error


def _at(content: Any, *keys: str) -> Any:
    """Return ``content[keys[0]][keys[1]]...``, or None if any of the keys is missing."""
    for key in keys:
        content = content.get(key) if isinstance(content, dict) else None
    return content


def _standard_error(benchmark: Mapping[str, Any]) -> float | None:
    """Return a benchmark's standard error, or None if that is missing or unreadable."""
    try:
        return float(benchmark["standarderror"])
    except (KeyError, TypeError, ValueError):
        return None


def _coherence(value: Any, unit: Any, where: str) -> float | None:
    """Parse a time into seconds. A time of zero means "not measured", and gives None."""
    return _values.seconds(value, unit, where) or None


class _BraketReader:
    """Builds a :class:`Calibration` from one device's JSON."""

    def __init__(self, content: Mapping[str, Any], path: FilePath) -> None:
        self._path, self._paradigm = path, content["paradigm"]
        self._standard = content.get("standardized") or {}
        self._provider = content.get("provider") or {}
        date = self._standard.get("updatedat") or _at(content, "service", "updatedat")
        self._calibration = Calibration.of_file(path, date, self._name(content))
        self._calibration.t2_is_ramsey = any(
            f".{vendor}." in word(_at(part, "braketschemaheader", "name"))
            for vendor in _RAMSEY_VENDORS
            for part in (content, self._provider)
        )
        self._store = self._calibration.read_entry
        self._passed_over: set[str] = set()
        native = [word(name) for name in self._paradigm["nativegateset"]]
        self._singles = sorted({gate for name in native for gate in _ONE_QUBIT.get(name, [])})
        self._doubles = sorted({_TWO_QUBIT[name] for name in native if name in _TWO_QUBIT})

    def _name(self, content: Mapping[str, Any]) -> str:
        """Return ``<vendor>_<chip>``. An unnamed chip is called by its size, as in ``iqm_20q``."""
        schema = word(_at(content, "braketschemaheader", "name")).split(".")
        vendor = schema[2] if len(schema) > 3 else "braket"
        chip = _at(self._provider, "specs", "name") or f"{self._paradigm.get('qubitcount')}q"
        return f"{vendor}_{word(chip)}"

    def read(self) -> Calibration:
        self._read_layout()
        for qubit, entry in (self._standard.get("onequbitproperties") or {}).items():
            if (number := qubit_number(qubit)) in self._calibration.qubits:
                self._read_qubit((number,), entry)
        for pair, entry in (self._standard.get("twoqubitproperties") or {}).items():
            self._read_pair(tuple(map(qubit_number, pair.split("-"))), entry)
        self._read_whole_device()
        self._read_echo_times()
        if dead := sum(error == DEAD for error in self._calibration.figures.values()):
            self._calibration.notes.append(
                f"{self._path} gives {dead} gates or readouts a fidelity of exactly 0.5 or 0. They "
                "are taken as dead."
            )
        if self._passed_over:
            self._calibration.notes.append(
                f"{self._path} has a placeholder for one benchmark of {len(self._passed_over)} "
                "gates or readouts. The benchmark beside it is used, though an isolated one leaves "
                "out crosstalk."
            )
        return self._calibration.finish()

    def _error(self, benchmarks: list[Any], where: str) -> float | None:
        """Return the error rate of a gate or a readout, given all its benchmarks.

        The highest measured error is used, as in qiskit-braket-provider. The result is None if no
        benchmark lists a fidelity. The result is ``DEAD``, meaning out of order, in two cases:

        - Every listed fidelity is from a benchmark that was not run (see ``_NOT_MEASURED``).
        - A benchmark that was run has a fidelity of exactly ``_PLACEHOLDER``.
        """
        values = [_values.probability(item["fidelity"], where) for item in benchmarks]
        known = [value for value in values if value is not None]
        measured = [
            value
            for value, item in zip(values, benchmarks, strict=True)
            if value is not None and (value, _standard_error(item)) not in _NOT_MEASURED
        ]
        if not measured:
            return DEAD if known else None
        if len(measured) < len(known):
            self._passed_over.add(where)
        return DEAD if _PLACEHOLDER in measured else 1 - min(measured)

    def _read_layout(self) -> None:
        calibration, connectivity = self._calibration, self._paradigm["connectivity"]
        graph = connectivity.get("connectivitygraph") or {}
        edges = [(qubit_number(a), qubit_number(b)) for a, others in graph.items() for b in others]
        calibration.add_qubits([*map(qubit_number, graph), *(b for _, b in edges)])
        if word(connectivity.get("fullyconnected")) in ("true", "yes", "1"):
            if not graph:
                calibration.add_qubits(range(qubit_number(self._paradigm["qubitcount"])))
            count = len(calibration.qubits)
            require_memory(_PAIR_SIZE * count**2, f"Coupling all {count} qubits of {self._path}")
            edges = list(itertools.permutations(sorted(calibration.qubits), 2))
        for gate, qubit in itertools.product(self._singles, sorted(calibration.qubits)):
            calibration.offer(gate, (qubit,))
        for gate, edge in itertools.product(self._doubles, edges):
            for pair in [edge] if gate in _DIRECTED else [edge, edge[::-1]]:
                calibration.offer(gate, pair)

    def _read_qubit(self, on: Qubits, entry: Mapping[str, Any]) -> None:
        for time in ("T1", "T2"):
            item = entry.get(time.lower()) or {}
            self._store((time, on), _coherence, item.get("value"), item.get("unit"))
        readouts, pulses = [], []
        for item in entry.get("onequbitfidelity") or []:
            kind = word(_at(item, "fidelitytype", "name"))
            if kind in _MISREADINGS:  # The field named "fidelity" holds an error rate here.
                self._store((_MISREADINGS[kind], on), _values.probability, item["fidelity"])
            elif kind == "readout":
                readouts.append(item)
            elif "benchmarking" in kind:
                pulses.append(item)
        self._store(("measure error", on), self._error, readouts)
        for gate in self._pulses():
            self._store((f"{gate} error", on), self._error, pulses)

    def _read_pair(self, pair: Qubits, entry: Mapping[str, Any]) -> None:
        """Read the errors of a pair's native gates.

        Entries that name no native gate, such as ``Two_Qubit_Clifford``, are ignored.
        """
        listed: dict[tuple[str, Qubits], list[Any]] = {}
        for item in entry.get("twoqubitgatefidelity") or []:
            places = [pair, pair[::-1]]
            if direction := item.get("direction"):
                places = [tuple(qubit_number(direction[end]) for end in ("control", "target"))]
            gate = _TWO_QUBIT.get(word(item["gatename"]), "")
            for on in places:
                listed.setdefault((gate, on), []).append(item)
        for (gate, on), benchmarks in listed.items():
            if on in self._calibration.gates.get(gate, ()):
                self._store((f"{gate} error", on), self._error, benchmarks)

    def _pulses(self) -> list[str]:
        """Return the names of the device's one-qubit gates, except the virtual ``rz``."""
        return [gate for gate in self._singles if gate != "rz"]

    def _read_whole_device(self) -> None:
        """Copy each device-wide value to every qubit or pair that has no individual value."""
        calibration = self._calibration
        qubits = [(qubit,) for qubit in sorted(calibration.qubits)]
        gates = {"one": self._pulses(), "two": self._doubles}

        def everywhere(kind: str, quantity: str, parse: Any, *arguments: Any) -> None:
            for gate in gates.get(kind, [kind]):
                for on in sorted(calibration.gates[gate]) if kind in gates else qubits:
                    if (key := (f"{gate} {quantity}".strip(), on)) not in calibration.figures:
                        self._store(key, parse, *arguments)

        for kind, (standard, own) in _TIMES.items():
            fallback = {"value": _at(self._provider, "timing", own), "unit": "s"}
            item = self._standard.get(standard) or fallback
            quantity = "" if kind in ("T1", "T2") else "duration"
            everywhere(kind, quantity, _coherence, item.get("value"), item.get("unit"))
        for kind, (standard, own) in _FIDELITIES.items():
            listed = self._standard.get(standard)
            fallback_value = _at(self._provider, "fidelity", own, "mean")
            everywhere(kind, "error", self._error, listed or [{"fidelity": fallback_value}])
        for on in qubits:
            if ("reset duration", on) in calibration.figures:
                calibration.offer("reset", on)

    def _read_echo_times(self) -> None:
        for qubit, entry in (_at(self._provider, "properties", "one_qubit") or {}).items():
            if (number := qubit_number(qubit)) in self._calibration.qubits:
                self._store(("echo T2", (number,)), _coherence, entry.get("t2_echo"), "s")
