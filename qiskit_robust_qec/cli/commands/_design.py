"""``robust-qec design``: optimise a code and its recovery, and simulate their circuits.

This module defines the options and runs the steps. Each step stores its result in a
``DesignFindings``, which formats the output.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import qiskit_robust_qec as rq

from ...core._errors import InputError, warn
from ...support._files import write_atomically
from .. import _arguments, _device, _output
from .._sources import NoiseSource, add_sources, read_source

if TYPE_CHECKING:
    from ._design_findings import DesignFindings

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
        "robust-qec design --t1 200us --t2 100us --qubits 0-3 --idle 10us --fixed-code leung "
        "--min-acceptance 90%",
        "robust-qec design --calibration today.csv --qubits 23-25 --idle 5us --out results",
        "robust-qec design --history history.csv --days 30 --qubits 1-4 --idle 2us",
    ]
    summary = "optimise a code and its recovery, make circuits and check them on Aer"
    parser = _arguments.add_command(commands, "design", run, summary, examples)
    add_sources(parser)
    _arguments.add_acceptance(search := _arguments.add_search(parser))
    about = "also train circuits of at most N such gates under the gate noise of the device"
    _arguments.add_count(search, "--max-two-qubit-gates", about, metavar="N")
    _output.add_output(parser)


def run(arguments: Any) -> None:
    """Find and save the design. Then compare it with known codes, simulate it and report on it."""
    from ...devices._patch import QubitPatch
    from ...protection.search._noisy_gates import require_trainable
    from ...support._workers import progress_bar

    source = read_source(arguments)
    if arguments.max_two_qubit_gates is not None:
        if source.backend is None or arguments.logical_qubits != 1:
            raise InputError(
                "--max-two-qubit-gates needs --backend or one device's --calibration with gates, "
                "and one logical qubit."
            )
        require_trainable(QubitPatch(source.backend, arguments.qubits))
    _output.claim_folder(arguments, _FILES)
    findings = _search(arguments, source)
    if folder := arguments.out:
        findings.design.save(folder / _output.DESIGN_FILE)
        for name in _FILES[1:]:  # Remove the files of any earlier design in this folder.
            (folder / name).unlink(missing_ok=True)
    steps = {"Scoring known codes": _add_known_codes, "Making circuits": _add_circuits}
    steps |= {"Simulating the device": _add_verdict, "Training": _add_trained}
    steps |= {"Writing the report": _write} if folder else {}
    with progress_bar(_arguments.show_progress(arguments), len(steps), "Checking") as bar:
        for label, step in steps.items():
            bar.set_description(label)
            step(arguments, findings)
            bar.update()
    notes = findings.notes()
    if folder:
        circuits = ", its circuits" if findings.named_circuits() else ""
        notes.append(f"The design{circuits} and report.html are in {folder}.")
    figures = findings.figures() | _place_figures(arguments, findings)
    _output.emit(arguments, figures, [source.description, *findings.tables()], notes)


def _place_figures(arguments: Any, findings: DesignFindings) -> dict[str, Any]:
    """Return the device, the qubits and the idle time, for the JSON output.

    The *bare* qubits are those that would store the data with no code. The design identifies them
    by their positions in ``--qubits``, while ``bare_physical_qubits`` has the device's numbers.
    """
    qubits, wires = arguments.qubits, findings.design.bare_qubits
    return {
        **_device.device_figures(findings.source.backend, qubits),
        "qubits": qubits,
        "duration": arguments.idle,
        "bare_physical_qubits": None if qubits is None else [qubits[wire] for wire in wires],
    }


def _search(arguments: Any, source: NoiseSource) -> DesignFindings:
    from ...design.studies._forwarding import run_optimiser
    from ._design_findings import DesignFindings

    with _arguments.search_options(arguments, source.noise[0].num_qubits) as options:
        options["min_acceptance"] = arguments.min_acceptance
        if source.drift and arguments.objective == "worst":
            found = rq.optimize_over_range(*source.drift, **options)
            findings = DesignFindings(source, found.ensemble, found.design, searched_range=True)
        else:
            design = run_optimiser(source.noise, options.pop("fixed_code", None), **options)
            findings = DesignFindings(source, source.noise, design)
    findings.is_fixed = arguments.fixed_code is not None
    return findings


def _add_known_codes(arguments: Any, findings: DesignFindings) -> None:
    """Score each known code of the design's size, with its published and its optimal recovery."""
    from ...codes._known import known_codes
    from ._design_findings import KnownCode

    design, noise = findings.design, findings.noise
    on_qubits = design.logical_qubits == 1 and {*noise.dims, *noise.output_dims} == {2}
    limits = _output.attributes(arguments, "recovery_ancillas", "min_acceptance")
    solve = partial(rq.optimize_recovery, noise, objective=design.objective)
    for code in known_codes(design.num_qubits if on_qubits else None):
        published, best = solve(code, method="published"), solve(code, **limits)
        known = KnownCode(code.name, published.fidelity, best.fidelity, best.acceptance)
        findings.known.append(known)


def _add_circuits(arguments: Any, findings: DesignFindings) -> None:

    try:
        findings.circuits = rq.synthesize(findings.design)
        findings.check = rq.verify(findings.design, findings.noise, circuits=findings.circuits)
    except InputError as error:
        warn(f"The Aer check is left out. {error}")


def _on_the_device(arguments: Any, findings: DesignFindings) -> dict[str, Any]:
    """Return the device arguments that ``assess`` and ``optimize_circuits`` share."""
    # ``assess`` compares the code with the device's best qubit only if ``noise`` is None. If the
    # noise is the device's own, pass ``None`` in its place.
    noise = None if findings.source.is_device_noise else findings.noise
    backend, qubits = findings.source.backend, arguments.qubits
    return {"backend": backend, "qubits": qubits, "duration": arguments.idle, "noise": noise}


def _add_verdict(arguments: Any, findings: DesignFindings) -> None:

    if findings.source.backend is not None and findings.check is not None:
        try:
            findings.verdict = rq.assess(findings.design, **_on_the_device(arguments, findings))
        except InputError as error:
            warn(f"The gate noise verdict is left out. {error}")


def _add_trained(arguments: Any, findings: DesignFindings) -> None:

    if arguments.max_two_qubit_gates is not None:
        where = _on_the_device(arguments, findings)
        trained = rq.optimize_circuits(
            max_two_qubit_gates=arguments.max_two_qubit_gates,
            objective=findings.design.objective,
            min_acceptance=arguments.min_acceptance,
            seed=arguments.seed,
            progress=_arguments.show_progress(arguments),
            **where,
        )
        findings.trained = trained, rq.assess(trained, **where)


def _write(arguments: Any, findings: DesignFindings) -> None:
    for name, circuit in findings.named_circuits().items():
        _output.write_circuit(arguments.out, name, circuit)
    write_atomically(arguments.out / "report.html", findings.report(arguments))
