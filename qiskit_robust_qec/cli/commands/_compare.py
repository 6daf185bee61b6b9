"""``robust-qec compare``: compare a circuit's errors when plain, decoupled and protected."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import qiskit_robust_qec as rq

from ...core._errors import InputError
from ...support._files import write_atomically
from ...support._summary import rows_of
from .. import _arguments, _circuit, _device, _output, _spending

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.providers import BackendV2

EXAMPLE = "robust-qec compare circuit.qasm --backend fake_boston"
_COUNTS_FILE, _REPORT_FILE = "comparison.rqec", "report.html"


def register(commands: Any) -> None:
    """Add the command."""
    examples = [EXAMPLE, "robust-qec compare circuit.qasm --backend ibm_boston --out run --submit"]
    summary = "run a circuit plain, decoupled and protected, and tell whether protection pays"
    parser = _arguments.add_command(commands, "compare", run, summary, examples)
    _circuit.add_circuit(parser)
    add = parser.add_argument
    add("--no-checks", action="store_true", help="protect only the waits")
    about = "compare these Paulis' expectation values, such as XX ZZ, and not the outcomes"
    add("--observables", nargs="+", metavar="PAULI", help=about)
    about = (
        "the right answer, or each observable's value, if the circuit is too large to compute it"
    )
    add("--ideal", nargs="+", metavar="VALUE", help=about)
    about = "shots per circuit (default: 100,000 simulated, or 10,000 on a device)"
    _arguments.add_count(parser, "--shots", about)
    _spending.add_submit(parser)
    about = "folder for the report; on a device also for the jobs, and the same command resumes"
    add("--out", type=Path, metavar="DIR", help=about)


def run(arguments: Any) -> None:
    """Run the plain, decoupled and protected circuits, and print their errors and the verdict."""
    from ...report._comparison import comparison_page

    circuit, real = _circuit.read(arguments), _spending.wants_real_device(arguments)
    real = real and (arguments.submit or arguments.twirl)
    if real and arguments.out is None:
        raise InputError("A real device needs --out, where the jobs' ids and counts are kept.")
    _output.claim_folder(arguments, ())
    (backend,) = _device.require_devices(arguments)
    passed_on = ("observables", "shots", "min_acceptance", "max_helpers", "seed")
    options = _output.attributes(arguments, *passed_on, *_arguments.NOISE_MODEL)
    options |= {"checks": not arguments.no_checks, "ideal": _ideal(arguments)}
    if real:
        options["counts_path"] = arguments.out / _COUNTS_FILE
        cost = _cost(arguments, circuit, backend, options)
        options["sampler"] = _spending.approved_sampler(arguments, backend, cost)
    result = rq.compare(circuit, backend, **options)
    *rows, (_, verdict) = rows_of(result)
    notes = []
    if not real and _device.is_live(arguments.backend) and not arguments.calibration:
        cost = _cost(arguments, circuit, backend, options)
        notes.append(f"With --submit and --out, this would run on {backend.name}: {cost}")
    if arguments.out is not None:
        page = comparison_page(result, backend)
        page.commands(arguments.command_line, {})
        write_atomically(arguments.out / _REPORT_FILE, page.content())
        notes.append(f"The report is {arguments.out / _REPORT_FILE}.")
    record = result.circuits["protected"][0].metadata["protection"]
    qubits = [entry["qubit"] for entry in record["qubits"]] + result.helpers
    names = ("errors", "intervals", "acceptance", "gain", "gain_interval", "pays", "verdict")
    figures = _output.attributes(result, *names, "helpers", "shots", "simulated", "notes")
    figures = _finite(figures) | _device.device_figures(backend, qubits)
    _output.emit(
        arguments, figures, [[*_device.describe(backend, qubits), *rows]], [*notes, verdict]
    )


def _ideal(arguments: Any) -> str | list[float] | None:
    """Parse ``--ideal``: a bit string, or one number for each of the ``--observables``."""
    if arguments.ideal is None or not arguments.observables:
        return None if arguments.ideal is None else " ".join(arguments.ideal)
    try:
        return list(map(float, arguments.ideal))
    except ValueError as error:
        raise InputError("With --observables, --ideal takes a number for each.") from error


def _cost(
    arguments: Any, circuit: QuantumCircuit, backend: BackendV2, options: dict[str, Any]
) -> str:
    """Describe the cost on a real device, not counting jobs that were already submitted."""
    from ...core._errors import import_extra, without_warnings
    from ...primitives._compare import DEVICE_SHOTS, PlannedComparison
    from ...primitives._protector import Protector

    sampler = import_extra("qiskit_ibm_runtime", "ibm", "--backend").SamplerV2(mode=backend)
    limits = options["min_acceptance"], options["max_helpers"], options["checks"]
    model = {name: options[name] for name in _arguments.NOISE_MODEL}
    protector = Protector(backend, sampler, options["seed"], limits, model)
    arguments.shots = options["shots"] or DEVICE_SHOTS
    question = circuit, options["observables"], options["ideal"]
    with without_warnings():  # Avoid repeating the warnings of rq.compare.
        planned = PlannedComparison(
            *question, protector, arguments.shots, options.get("counts_path")
        )
    return _spending.batch_cost(
        arguments, backend, planned.circuits, planned.saved.batch if planned.saved else None
    )


def _finite(value: Any) -> Any:
    """Replace each infinity and NaN in nested data by None, because JSON has no such numbers."""
    if isinstance(value, dict):
        return {name: _finite(entry) for name, entry in value.items()}
    if isinstance(value, tuple | list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
