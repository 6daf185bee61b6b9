"""``robust-qec design``: the options, and the order of the work."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..core._errors import InputError, warn
from . import _arguments, _device, _output
from ._sources import Source, add_sources, read_source

if TYPE_CHECKING:
    from ._findings import Findings

_CIRCUITS = ("encoder", "recovery", "trained_encoder", "trained_recovery")
_FILES = [
    _output.DESIGN_FILE,
    "report.html",
    *(f"{c}.{e}" for c in _CIRCUITS for e in ("qpy", "qasm")),
]


def register(commands: Any) -> None:
    """Add the command."""
    examples = [
        _arguments.DESIGN_EXAMPLE,
        "robust-qec design --t1 300us --t2 40us,55us,45us --idle 4us --drift 20% --objective worst",
        "robust-qec design --calibration today.csv --qubits 23-25 --idle 5us --out results",
        "robust-qec design --calibration A.csv B.csv --qubits 1-4 --idle 2us --objective worst",
    ]
    summary = "optimise a code and its recovery, make circuits and check them on Aer"
    parser = _arguments.add_command(commands, "design", run, summary, examples)
    add_sources(parser)
    _arguments.add_search(parser).add_argument(
        "--max-two-qubit-gates",
        type=_arguments.count,
        metavar="N",
        help="also train circuits of at most N such gates under the gate noise of the device",
    )
    _output.add_output(parser)


def run(arguments: Any) -> None:
    """Design, save at once, and then add everything else that can be had."""
    from ..devices._device import Device
    from ..support._atomic import write_atomically
    from ..training._hardware import require_trainable

    source = read_source(arguments)
    if arguments.max_two_qubit_gates is not None:
        if source.backend is None or arguments.logical_qubits != 1:
            raise InputError(
                "--max-two-qubit-gates needs --backend or one device's --calibration with gates, "
                "and one logical qubit."
            )
        require_trainable(Device(source.backend, arguments.qubits))
    _output.claim_folder(arguments, _FILES)
    findings = _search(arguments, source)
    if folder := arguments.out:
        findings.design.save(folder / _output.DESIGN_FILE)
        for name in _FILES[1:]:  # They belong to the design that was just replaced.
            (folder / name).unlink(missing_ok=True)
    _add_circuits(arguments, findings)
    notes = findings.notes()
    if folder:
        for name, circuit in findings.named_circuits().items():
            _output.write_circuit(folder, name, circuit)
        write_atomically(folder / "report.html", findings.report(arguments))
        notes.append(f"The design, its circuits and report.html are in {folder}.")
    figures = findings.figures() | _device.device_figures(source.backend, arguments.qubits)
    _output.emit(arguments, figures, [source.description, *findings.tables()], notes)


def _search(arguments: Any, source: Source) -> Findings:
    from .. import optimize, optimize_over_range, optimize_recovery
    from ..codes._known import standard_code
    from ._findings import Findings

    with _arguments.search_options(arguments, source.noise[0].num_qubits) as options:
        options["progress"] = _arguments.show_progress(arguments)
        if source.drift and arguments.objective == "worst":
            found = optimize_over_range(*source.drift, **options)
            findings = Findings(source, found.ensemble, found.design, searched_range=True)
        else:
            findings = Findings(source, source.noise, optimize(source.noise, **options))
    design = findings.design
    if design.logical_qubits == 1 and (code := standard_code(design.num_qubits)):
        options = {"objective": design.objective, "recovery_ancillas": arguments.recovery_ancillas}
        findings.standard = (
            code.name,
            optimize_recovery(findings.noise, code, method="standard", **options).fidelity,
            optimize_recovery(findings.noise, code, **options).fidelity,
        )
    return findings


def _add_circuits(arguments: Any, findings: Findings) -> None:
    from .. import assess, optimize_circuits, synthesize, verify

    design, noise, backend = findings.design, findings.noise, findings.source.backend
    where = {
        "backend": backend,
        "qubits": arguments.qubits,
        "duration": arguments.idle,
        # The device's own noise is left to the verdict, which can then name its best qubit.
        "noise": None if findings.source.is_device_noise else noise,
    }
    try:
        findings.circuits = synthesize(design)
        findings.check = verify(design, noise, circuits=findings.circuits)
        if backend:
            findings.verdict = assess(design, **where)
    except InputError as error:
        warn(f"The {'gate noise verdict' if findings.check else 'Aer check'} is left out. {error}")
    if arguments.max_two_qubit_gates is not None:
        trained = optimize_circuits(
            max_two_qubit_gates=arguments.max_two_qubit_gates,
            objective=design.objective,
            seed=arguments.seed,
            progress=_arguments.show_progress(arguments),
            **where,
        )
        findings.trained = trained, assess(trained, **where)
