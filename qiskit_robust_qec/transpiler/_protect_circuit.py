"""``protect_circuit``, which adds decoupling, codes and checks to a user's circuit.

This module validates the arguments and finishes the result. The subpackage ``planning`` chooses the
protection.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.transpiler import Layout

from ..core import _checks
from ..core._errors import InputError, warn
from ..devices._chip import BackendLike, Chip
from ..devices._dynamic_rules import refusals
from ..devices.idling._device_noise import DeviceNoise, ZZLike
from ..schedules._pauli_noise import PauliNoise
from ..support._collector import collector_paused
from ._on_device import copy_if_on_device
from .checks._gates import CHECKS
from .decoupling._stretches import without_stretches
from .planning._analysis import Analysis, Options
from .planning._assembly import FLAGS, CircuitWriter
from .planning._choice import Choice, choose_protection
from .planning._layout import with_best_layout
from .planning._protection import Protection
from .planning._record import PROTECTION, record_of
from .planning._remarks import warnings_of

_Circuits = TypeVar("_Circuits", QuantumCircuit, Sequence[QuantumCircuit])


def protect_circuit(
    circuit: _Circuits,
    backend: BackendLike,
    *,
    min_acceptance: float = 0.5,
    max_helpers: int | None = None,
    seed: int = 0,
    checks: bool = False,
    initial_layout: Sequence[int] | Layout | None = None,
    zz: ZZLike = True,
    detuning: float | None = None,
    pulse_error: float | None = None,
    preparation_error: float | None = None,
    feed_forward_latency: float | None = None,
    use_measure_2: bool = False,
) -> _Circuits:
    """Schedule a circuit, decouple its waits, and borrow free qubits to detect its errors.

    During a long wait, a qubit is encoded in a small error-detecting code. A detected error sets a
    bit in the added register ``flags``. With ``checks=True``, errors of gates and readouts are also
    detected, through the added register ``checks``. :func:`postselect` discards every shot with a
    detected error. If codes and checks would lower the estimated error by less than 5%, the circuit
    gets only dynamical decoupling.

    Args:
        circuit: A circuit, or a list of circuits. A circuit that is already on the device's qubits
            keeps its layout. Otherwise the circuit is transpiled at optimisation level 2, onto
            qubits whose neighbours make good helpers. The input is not changed.
        backend: The device: a backend, a ``Target``, or the result of :func:`load_device`.
        min_acceptance: The lowest estimated share of shots to keep. With a value of 1, the circuit
            is only decoupled.
        max_helpers: The most qubits to borrow. The default is no limit.
        seed: The transpiler's seed, for a circuit that is not yet laid out.
        checks: Also add checks on the circuit's own gates and readouts. The circuit may contain any
            rotations, free parameters, mid-circuit measurements and conditionals.
        initial_layout: The physical qubits for a circuit that is not yet laid out, in any form
            that ``transpile`` takes.
        zz: Static ZZ in hertz, as for :func:`protect`. The default is the device's own.
        detuning: Each qubit's steady detuning, in hertz. The default is 8 kHz on a superconducting
            device.
        pulse_error: The relative error of each pulse's rotation angle. The default is 1% on a
            superconducting device. If ``detuning`` is 0, the default is 0.
        preparation_error: The chance that a qubit starts in ``|1⟩``. The default is the listed
            ``init_error``, or else 0.1%.
        feed_forward_latency: The time from the end of a readout until a condition can test the
            measured bit, in seconds. The default is 0.6 µs. If the true latency is shorter, the
            schedule is still valid.
        use_measure_2: Read helpers in the middle of the circuit with IBM's faster ``measure_2``.
            Aer cannot run that instruction.

    Returns:
        A scheduled circuit in the device's instructions, or a list of them. Its
        ``metadata["protection"]`` says what was done and what to expect.

    Raises:
        InputError: The circuit has a register named ``flags``, is protected already, was made for
            another device, or has an instruction of unknown duration. The error is also raised if
            the device lists no T1 and T2, or does not support ``delay``.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> import qiskit_robust_qec as rq
        >>> circuit = QuantumCircuit(1, 1)
        >>> _ = circuit.h(0), circuit.delay(20, unit="us"), circuit.h(0), circuit.measure(0, 0)
        >>> backend = GenericBackendV2(3, seed=0)
        >>> record = rq.protect_circuit(circuit, backend).metadata["protection"]
        >>> record["total_error"]["protected"] < record["total_error"]["decoupled"]
        True
    """
    chip = calibrated_chip(backend)
    model = DeviceNoise.checked(
        chip, zz, detuning, pulse_error, preparation_error, feed_forward_latency
    )
    noise = PauliNoise(chip, model)
    options = checked_options(chip, min_acceptance, max_helpers, checks, use_measure_2)
    seed = _checks.integer(seed, "seed")
    circuits = [circuit] if isinstance(circuit, QuantumCircuit) else _as_list(circuit)
    for one in circuits:
        require_unprotected(one, options)
    results = [
        circuit_with_record(planned(one, noise, options, seed, initial_layout)) for one in circuits
    ]
    for message in refusals(results, chip):
        warn(message)
    return results[0] if isinstance(circuit, QuantumCircuit) else results


def planned(
    circuit: QuantumCircuit, noise: PauliNoise, options: Options, seed: int, layout: Any = None
) -> Choice:
    """Choose the protection for a circuit, after laying the circuit out if necessary."""
    circuit = without_stretches(circuit, noise.chip.dt)
    if layout is not None and circuit.layout is not None:
        raise InputError(
            "The circuit is laid out already. Drop initial_layout, or pass the original."
        )
    if layout is None and (placed := copy_if_on_device(circuit, noise.chip)) is not None:
        return choose_protection(placed, noise, options)
    return with_best_layout(circuit, noise, options, seed, layout)


def _as_list(circuits: object) -> list[QuantumCircuit]:
    is_several = isinstance(circuits, Iterable) and not isinstance(circuits, str)
    found = list(circuits) if is_several else [circuits]  # type: ignore[call-overload]
    for entry in found:
        if not isinstance(entry, QuantumCircuit):
            raise InputError(
                f"circuit must be a QuantumCircuit or a list of them, but has {entry!r:.60}."
            )
    return found


def calibrated_chip(backend: BackendLike) -> Chip:
    """Return the backend as a ``Chip``. The device must list T1 and T2, and support ``delay``."""
    chip = Chip(backend)
    if not any(all(chip.stated_times(qubit)) for qubit in range(chip.num_qubits)):
        raise InputError(
            f"{chip.name or 'The device'} lists no T1 and T2, so waiting seems to cost nothing. "
            "Pass a calibrated backend, such as FakeBoston() or the result of load_device."
        )
    if not chip.offers("delay"):
        raise InputError(
            f"{chip.name or 'The device'} offers no delay, which a schedule needs. If it can wait, "
            "add Delay to its Target."
        )
    return chip


def checked_options(
    chip: Chip, min_acceptance: float, max_helpers: int | None, checks: bool, use_measure_2: bool
) -> Options:
    """Validate the user's arguments, and collect them as ``Options``."""
    min_acceptance = _checks.acceptance(min_acceptance)
    if max_helpers is not None:
        max_helpers = _checks.integer(max_helpers, "max_helpers")
    if use_measure_2 and not chip.offers("measure_2"):
        raise InputError(f"{chip.name or 'The device'} offers no measure_2. Drop use_measure_2.")
    return Options(
        min_acceptance, max_helpers, bool(checks), "measure_2" if use_measure_2 else "measure"
    )


def require_unprotected(circuit: QuantumCircuit, options: Options) -> None:
    """Refuse a circuit that is protected already, or that uses the name of an added register."""
    if PROTECTION in (circuit.metadata or {}):
        raise InputError(
            f"The circuit is protected already: its metadata has the key '{PROTECTION}'. Pass the "
            "original."
        )
    for name in (FLAGS, CHECKS) if options.checks else (FLAGS,):
        if name in {register.name for register in circuit.cregs} or circuit.has_var(name):
            raise InputError(
                f"The circuit has a register named '{name}', which is where the helpers are read. "
                "Rename it, or pass the original if this one is protected already."
            )


@collector_paused()
def circuit_with_record(choice: Choice) -> QuantumCircuit:
    """Build the protected circuit with its metadata and start times, and issue any warnings."""
    circuit = _marked_as_scheduled(*choice.protection.written, choice.protection)
    circuit.metadata = {**circuit.metadata, PROTECTION: record_of(choice)}
    for message in warnings_of(choice):
        warn(message)
    return circuit


def plain_circuit(analysis: Analysis) -> QuantumCircuit:
    """Build the baseline circuit, which is scheduled but has no decoupling pulses and no codes."""
    writer = CircuitWriter(analysis.schedule, [], ClassicalRegister(0, FLAGS))
    return _marked_as_scheduled(writer.circuit, writer.starts, Protection(analysis))


def _marked_as_scheduled(
    circuit: QuantumCircuit, starts: list[int], protection: Protection
) -> QuantumCircuit:
    clock = protection.schedule.clock
    # Qiskit has no public way to mark a circuit as scheduled.
    in_unit: Callable[[int], float] = int if clock.chip.dt else clock.seconds
    circuit._op_start_times = list(map(in_unit, starts))
    circuit._duration, circuit._unit = in_unit(protection.length), "dt" if clock.chip.dt else "s"
    return circuit
