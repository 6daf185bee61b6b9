"""``compare``, which measures whether protection reduces the error of a user's circuit.

The circuit runs in three *ways*: plain, with dynamical decoupling alone, and fully protected. Each
result is compared with the ideal result, as ``_questions`` describes.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, ObservablesArrayLike

from ..core import _checks
from ..core._errors import InputError, without_warnings
from ..core._linalg import Seed
from ..devices._chip import BackendLike
from ..devices.idling._device_noise import ZZLike
from ..experiments.jobs._jobs import (
    JobRunner,
    JobService,
    Outcomes,
    as_booleans,
    checked_shots,
    counts_name,
)
from ..support._files import FilePath
from ..transpiler._kept_shots import kept_shots
from ..transpiler._protect_circuit import circuit_with_record, plain_circuit
from ..transpiler.planning._choice import Choice
from ..transpiler.planning._protection import Protection
from ..transpiler.planning._record import PROTECTION
from ._comparison import WAYS, Comparison
from ._comparison_file import SavedComparison, digest_of, save_comparison, saved_comparison
from ._protector import Protector, model_arguments
from ._questions import IdealLike, question_for

# The default shots per circuit if no sampler is given. Simulated shots are cheap, and many are
# needed to resolve an error of 1%.
_SIMULATED_SHOTS = 100_000
# The default shots per circuit on the user's sampler.
DEVICE_SHOTS = 10_000


def compare(
    circuit: QuantumCircuit,
    backend: BackendLike,
    *,
    observables: ObservablesArrayLike | None = None,
    sampler: BaseSamplerV2 | None = None,
    shots: int | None = None,
    min_acceptance: float = 0.5,
    max_helpers: int | None = None,
    checks: bool = True,
    seed: Seed = None,
    zz: ZZLike = True,
    detuning: float | None = None,
    pulse_error: float | None = None,
    preparation_error: float | None = None,
    feed_forward_latency: float | None = None,
    ideal: IdealLike | None = None,
    confidence: float = 0.95,
    counts_path: FilePath | None = None,
    service: JobService | None = None,
) -> Comparison:
    """Run a circuit in three ways on the same qubits, and compare the errors.

    The ways are plain, decoupled and protected. Even the plain circuit is scheduled, so that the
    noise of its waits is included. For the arguments that are not listed here, see
    :func:`protect_circuit`. The one difference is that ``checks`` is on by default.

    Args:
        circuit: The circuit, with all parameters bound. It need not be transpiled.
        backend: The device.
        observables: If given, their expectation values are compared in place of the circuit's
            measured outcomes.
        sampler: The sampler that runs all circuits, in one job if they fit. The default is a
            :class:`SimulatedSampler`, even for a real device.
        shots: The shots for each circuit, including shots that will be rejected. The default is
            100,000 if ``sampler`` is None, and 10,000 otherwise.
        seed: The seed of the layout search and of the simulation.
        ideal: The noiseless result. By default it is computed, which is possible only for a small
            circuit. If only one outcome is correct, pass its bit string, in Qiskit's order. If
            several are, pass a mapping from bit strings to probabilities. With ``observables``,
            pass their ideal expectation values.
        confidence: The confidence level of the intervals.
        counts_path: A file in which to save the circuits, the jobs and their counts. If you repeat
            the call with the same file, the run resumes, and submits nothing twice.
        service: The service from which a resumed run fetches its submitted jobs. The default is the
            device's service.

    Returns:
        The three errors, the share of shots kept, and the verdict.

    Raises:
        InputError: If the circuit has free parameters or measures nothing, or ``ideal`` does not
            fit the circuit. Also in the cases that :class:`ProtectedSampler` lists.
        TooLargeError: If the circuit is too large to simulate, or to compute its ideal result.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> import qiskit_robust_qec as rq
        >>> circuit = QuantumCircuit(1, 1)
        >>> _ = circuit.h(0), circuit.delay(20, unit="us"), circuit.h(0), circuit.measure(0, 0)
        >>> result = rq.compare(circuit, GenericBackendV2(3, seed=0), shots=4000, seed=0)
        >>> result.errors["protected"] < result.errors["decoupled"] < result.errors["plain"]
        True
    """
    level = _checks.number(confidence, "confidence", positive=True, maximum=1 - 1e-12)
    model = model_arguments(zz, detuning, pulse_error, preparation_error, feed_forward_latency)
    protector = Protector(backend, sampler, seed, (min_acceptance, max_helpers, checks), model)
    if shots is None:
        shots = _SIMULATED_SHOTS if sampler is None else DEVICE_SHOTS
    planned = PlannedComparison(circuit, observables, ideal, protector, shots, counts_path)
    return planned.run(level, service)


class PlannedComparison:
    """A comparison whose circuits are ready to run. They are newly planned, or loaded from a file.

    Attributes:
        circuits: The plain, decoupled and protected circuit, in that order. With observables, there
            are three such circuits for each measurement basis.
        saved: The earlier run that was loaded from ``counts_path``, or None.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        observables: ObservablesArrayLike | None,
        ideal: IdealLike | None,
        protector: Protector,
        shots: int,
        counts_path: FilePath | None,
    ) -> None:
        if not isinstance(circuit, QuantumCircuit):
            raise InputError(f"circuit must be one QuantumCircuit, but is {circuit!r:.60}.")
        if circuit.parameters:
            raise InputError(
                f"The circuit has the free parameter {circuit.parameters[0]}, and its errors "
                "depend on the value. Bind typical values with assign_parameters."
            )
        self._protector, self._path, self.shots = protector, counts_path, checked_shots(shots, 2)
        self._question = question_for(circuit, observables, protector.chip)
        options = protector.options
        self._experiment = {
            "backend": counts_name(protector.chip, protector.settings),
            "circuits": digest_of(self._question.circuits) if counts_path else "",
            "shots": self.shots,
            "options": [options.min_acceptance, options.max_helpers, options.checks],
            "model": protector.model,
        }
        self.saved = saved_comparison(counts_path, self._experiment)
        self.circuits, self._notes = self._planned() if self.saved is None else self.saved[1:]
        # Compute the ideal result now, so that any failure comes before a job is submitted.
        self._ideal = self._question.ideal(ideal, self.circuits[:: len(WAYS)])

    def _planned(self) -> tuple[Sequence[QuantumCircuit], Sequence[str]]:
        """Build :attr:`circuits`, and return them with the notes for the user."""
        circuits, notes = [], []
        layout = self._protector.layout_of(self._question.circuit_for_layout, self.shots)
        for original in self._question.circuits:
            choice, remarks = self._protector.choose(original, self.shots, layout)
            protected = circuit_with_record(choice)
            with without_warnings():  # The protected circuit already gave these warnings.
                decoupled = circuit_with_record(
                    Choice(Protection(choice.unprotected), choice.unprotected)
                )
            circuits += [plain_circuit(choice.unprotected), decoupled, protected]
            notes += [*remarks, *protected.metadata[PROTECTION]["remarks"]]
        # Drop the user's metadata, which may hold objects that cannot be submitted or saved.
        for circuit in circuits:
            circuit.metadata = {k: v for k, v in circuit.metadata.items() if k == PROTECTION}
        return circuits, list(dict.fromkeys(notes))

    def run(self, level: float, service: JobService | None) -> Comparison:
        """Run or resume the jobs, and compute the errors. ``level`` is the confidence level."""
        protector = self._protector
        protector.require_suitable_sampler(self.circuits)
        runner = JobRunner(protector.chip, protector.sampler, service)
        run = self.saved or SavedComparison(
            runner.plan(self.circuits, self.shots), self.circuits, self._notes
        )

        def save() -> None:
            if self._path is not None:
                save_comparison(self._path, self._experiment, run)

        # Save first, so that an unwritable file fails before any job is submitted.
        save()
        sampled = runner.run(run.batch, self.circuits, save)
        kept = list(map(_kept_outcomes, self.circuits, sampled))
        by_way = {way: slice(k, None, len(WAYS)) for k, way in enumerate(WAYS)}
        judged = {
            way: self._question.judged(kept[own], self._ideal, level) for way, own in by_way.items()
        }
        good, taken = (
            sum(c.total() for c in found[by_way["protected"]]) for found in (kept, sampled)
        )
        simulated = bool(run.batch.is_simulated(protector.settings.simulates))
        notes = [*self._notes]
        if simulated and protector.chip.is_remote:
            notes.append(f"This is a rehearsal. Nothing ran on {protector.chip.name}.")
        return Comparison(
            errors={way: distance.value for way, (distance, _) in judged.items()},
            intervals={way: (distance.low, distance.high) for way, (distance, _) in judged.items()},
            acceptance=good / taken,
            results={way: result for way, (_, result) in judged.items()},
            ideal=self._question.shown(self._ideal),
            circuits={way: tuple(self.circuits[own]) for way, own in by_way.items()},
            shots=self.shots,
            confidence=level,
            simulated=simulated,
            notes=tuple(notes),
        )


def _kept_outcomes(circuit: QuantumCircuit, outcomes: Outcomes) -> Outcomes:
    """Drop the rejected shots from the counts, and remove the helpers' bits from each outcome.

    The user's bits are the lowest bits of an outcome.
    """
    record = circuit.metadata.get(PROTECTION)
    if record is None or not record["helpers"]:
        return outcomes
    sizes = [register.size for register in circuit.cregs]
    bits = as_booleans(list(outcomes), sum(sizes))
    parts = np.split(bits, np.cumsum(sizes)[:-1], axis=1)
    registers = {register.name: part for register, part in zip(circuit.cregs, parts, strict=True)}
    # Protection appends up to two registers: one for the checks, and one for the flags.
    added = bool(record["checks"]) + any(wait["rounds"] for wait in record["waits"])
    kept: Outcomes = Counter()
    for (outcome, count), is_kept in zip(
        outcomes.items(), kept_shots(registers, circuit), strict=True
    ):
        if is_kept:
            kept[outcome % 2 ** sum(sizes[:-added])] += count
    return kept
