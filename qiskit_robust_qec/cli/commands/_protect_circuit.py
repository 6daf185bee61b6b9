"""``robust-qec protect-circuit``: protect the circuit in a file, and write the result to a file."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path
from typing import Any

import qiskit_robust_qec as rq

from ...core._errors import InputError
from ...support._summary import few, share_text, time_text
from .. import _arguments, _circuit, _device
from .._output import Rows, attributes, emit, write_circuit_file

EXAMPLE = "robust-qec protect-circuit circuit.qasm --backend fake_boston --out protected.qasm"
_SUFFIXES = (".qasm", ".qasm3", ".qpy")


def register(commands: Any) -> None:
    """Add the command."""
    summary = "protect the waits, gates and readouts of a circuit in OpenQASM or QPY"
    parser = _arguments.add_command(commands, "protect-circuit", run, summary, [EXAMPLE])
    add = parser.add_argument
    _circuit.add_circuit(parser)
    add("--checks", action="store_true", help="also check the circuit's own gates and readouts")
    about = "read helpers in mid-circuit with measure_2, which Aer cannot run"
    add("--use-measure-2", action="store_true", help=about)
    about = "a .qasm or .qpy file (default: beside the input, with .protected in its name)"
    add("--out", type=Path, metavar="FILE", help=about)
    add("--plot", type=Path, metavar="FILE", help="also draw the schedule, as .png, .svg or .pdf")
    add("--force", action="store_true", help="replace the files of an earlier run")


def run(arguments: Any) -> None:
    """Write the protected circuit, and print its estimated errors and acceptance."""
    circuit = _circuit.read(arguments)
    out = _checked_output(arguments)
    (backend,) = _device.require_devices(arguments)
    options = attributes(
        arguments,
        "min_acceptance",
        "max_helpers",
        "seed",
        "checks",
        "use_measure_2",
        *_arguments.NOISE_MODEL,
    )
    protected = rq.protect_circuit(circuit, backend, **options)
    if out.suffix.lower() != ".qpy":
        _use_openqasm_names(protected)
    write_circuit_file(out, protected)
    if arguments.plot:
        rq.report.plot_waits(protected).savefig(arguments.plot)
    record = protected.metadata["protection"]
    qubits = [entry["qubit"] for entry in record["qubits"]] + record["helpers"]
    notes = [remark for remark in record["remarks"] if remark not in arguments.warnings]
    if record["checks"]:
        notes.append(f"Decode the shots with postselect(result, {str(out)!r}), or with kept_shots.")
    elif record["helpers"]:
        notes.append("Keep only the shots whose register flags is all zeros.")
    notes.append(f"These are estimates from the calibration. Wrote {out}.")
    figures = record | {"file": str(out)} | _device.device_figures(backend, qubits)
    emit(arguments, figures, [_device.describe(backend, qubits), _summary(record)], notes)


def _use_openqasm_names(protected: Any) -> None:
    """Update the metadata to use the register names that the OpenQASM file will have.

    ``postselect`` finds each check's bits by the register names in the metadata. But the exporter
    renames any register whose name is an OpenQASM keyword, such as ``output``.
    """
    from qiskit import qasm3

    if checks := protected.metadata["protection"]["checks"]:
        written = re.findall(r"^bit\[\d+\] (\S+);$", qasm3.dumps(protected), re.MULTILINE)
        names = dict(zip((register.name for register in protected.cregs), written, strict=False))
        for check in checks:
            check["bits"] = [[names.get(name, name), index] for name, index in check["bits"]]


def _checked_output(arguments: Any) -> Path:
    """Validate ``--out`` and ``--plot``, create their folders, and return the circuit's path."""
    source: Path = arguments.circuit
    suffix = source.suffix if source.suffix.lower() in _SUFFIXES else ".qasm"
    out: Path = arguments.out or source.with_name(f"{source.stem}.protected{suffix}")
    if out.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--out must end in .qasm or .qpy, but is {out}.")
    if arguments.plot and arguments.plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot must end in .png, .svg or .pdf, but is {arguments.plot}.")
    if out.resolve() == source.resolve():
        raise InputError(f"--out would replace the input, {source}. Choose another file.")
    for path in filter(None, (out, arguments.plot)):
        if path.exists() and not arguments.force:
            raise InputError(f"{path} exists. Choose another file, or add --force.")
        path.parent.mkdir(parents=True, exist_ok=True)
    return out


def _summary(record: dict[str, Any]) -> Rows:
    methods = Counter(wait["method"] for wait in record["waits"])
    in_waits, totals = record["estimated_error"], record["total_error"]
    kept = f"with {share_text(record['acceptance'])} of shots kept"
    return [
        ("qubits", few([entry["qubit"] for entry in record["qubits"]], 16)),
        ("helpers", few(record["helpers"], 16) or "none"),
        ("length", time_text(record["duration"])),
        ("waits", f"{methods['encoded']} encoded, {methods['decoupled']} decoupled"),
        ("checks", str(len(record["checks"]))),
        ("error in waits, plain", f"{in_waits['plain']:.2e}"),
        ("error in waits, decoupled", f"{in_waits['decoupled']:.2e}"),
        ("error in waits, protected", f"{in_waits['protected']:.2e}"),
        ("total error, plain", f"{totals['plain']:.2e}"),
        ("total error, decoupled", f"{totals['decoupled']:.2e}"),
        ("total error, protected", f"{totals['protected']:.2e}, {kept}"),
    ]
