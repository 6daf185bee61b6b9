"""``TrainedCircuits``, the result of ``protect`` and ``optimize_circuits``."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray

from ..core import _checks
from ..core._errors import InputError, warn
from ..core._linalg import Array
from ..devices._chip import BackendLike, Chip
from ..devices.formats._names import same_name
from ..devices.idling._decoupling import no_pulses
from ..noise._ensemble import NoiseLike
from ..schedules._conditions import StorageConditions, chips_by_day, noise_on_qubits
from ..schedules._decoding import corrected_bits
from ..schedules._native_circuits import NativeCircuits
from ..schedules._subjects import HasNativeCircuits, parts_for_device
from ..support._files import FilePath
from ..support._summary import Rows, kept_text, time_text
from ..support._verdicts import bare_qubit_wins, gain_over, trained_verdict
from ._rescoring import Rescorer
from ._trained_file import Fields, Frontier, write_trained

# The summary lists each day's gain for up to this many days. For more days, it gives the range and
# the median.
_MAX_DAYS_LISTED = 7
_CIRCUITS = ("encoder", "storage", "recovery")
# The default of ``TrainedCircuits._native``. ``__post_init__`` replaces it with the real circuits.
_BLANK = NativeCircuits(qubits=(), encoder=QuantumCircuit(), recovery=QuantumCircuit())


class TradeoffPoint(NamedTuple):
    """The best circuits found for one value of ``min_acceptance``."""

    min_acceptance: float
    acceptance: float
    fidelity: float
    qubits: tuple[int, ...]
    two_qubit_gates: int

    @classmethod
    def of(cls, min_acceptance: float, circuits: TrainedCircuits) -> TradeoffPoint:
        """Summarise ``circuits`` as the point for ``min_acceptance``."""
        return cls(min_acceptance, *(getattr(circuits, name) for name in cls._fields[1:]))


@dataclass(frozen=True, eq=False, repr=False)
class TrainedCircuits(HasNativeCircuits):
    """Circuits that encode one qubit, store it and recover it, in a device's native gates.

    The circuits act on *wires*, which are numbered from 0. Wire ``i`` runs on the physical qubit
    ``qubits[i]``. Every wait in the circuits is written as a delay.

    All fidelities and acceptances are simulated. The decoder may reject shots in which it detects
    an error, so ``fidelity`` must be read together with ``acceptance``.

    Attributes:
        encoder: The circuit that encodes the data. Every wire except the input starts in ``|0⟩``.
        recovery: The circuit that follows the storage. It holds no measurement.
        input_qubit: The wire where the data enters. Its physical qubit is ``qubits[input_qubit]``.
        output_qubit: The wire where the data leaves.
        fidelity: The predicted process fidelity of the kept shots, with noisy gates. Over several
            days or members of an ensemble, this is the average or the worst fidelity, as
            ``objective`` says.
        bare_fidelity: The fidelity of the best bare qubit among ``qubits``, using only one-qubit
            gates.
        qubits: The physical qubits.
        duration: The idle time, in seconds.
        objective: ``"average"`` or ``"worst"``.
        curve: Pairs ``(gates, fidelity)``, which give the best fidelity found with exactly that
            number of two-qubit gates. The first pair is the bare qubit, with no gates. Every entry
            satisfies the requested ``min_acceptance``.
        best_code: The pair ``(gates, fidelity)`` for the best circuits that really spread the data
            over several qubits and satisfy ``min_acceptance``, or None. If a bare qubit wins, this
            pair shows how close the best code came.
        storage: The delays and decoupling pulses between the encoder and the recovery.
        measured_qubits: The wires that are measured after the recovery. A unitary recovery has
            none.
        decoder: For each outcome, the Pauli to apply to the output wire, or None to reject the
            shot. An outcome is a bit string with ``measured_qubits[0]`` written last.
        acceptance: The share of shots kept, for a maximally mixed input. Over several days or
            members of an ensemble, this is the lowest share.
        device_bare_fidelity: The fidelity of the best qubit of the whole device, at its calibrated
            T2 and with no pulse errors. If the idle noise was given as ``noise``, this equals
            ``bare_fidelity``.
        device_bare_qubit: The device's best qubit, or None if ``noise`` was given.
        device: The device's name.
        calibration_date: The date of the calibration data. Over several days, the latest date.
        tradeoff: From :func:`protect`, the best circuits at each of several acceptances. Each entry
            has ``min_acceptance``, ``acceptance``, ``fidelity``, ``qubits`` and
            ``two_qubit_gates``.
        aer_fidelity: From :func:`protect`, the fidelity in an independent simulation on Aer.
        stop_reason: ``"finished"``, ``"time_limit"`` or ``"interrupted"``.
        seed: From :func:`protect`, the integer seed that repeats the search.
        notes: Sentences on what the predictions assume or leave out, and tips for a better result.
        daily_gains: If there are several days, the gain on each day. Each day's baseline is the
            best qubit of that day, whereas ``gain`` uses one baseline qubit for all days.

    Each circuit's ``metadata`` names its device, qubits, wires and decoder.
    """

    encoder: QuantumCircuit
    recovery: QuantumCircuit
    input_qubit: int
    output_qubit: int
    fidelity: float
    bare_fidelity: float
    qubits: tuple[int, ...]
    duration: float
    objective: str
    curve: tuple[tuple[int, float], ...]
    best_code: tuple[int, float] | None
    storage: QuantumCircuit = field(default_factory=QuantumCircuit)
    measured_qubits: tuple[int, ...] = ()
    decoder: Mapping[str, str | None] = field(default_factory=lambda: {"": "I"})
    acceptance: float = 1.0
    device_bare_fidelity: float = 0.0
    device_bare_qubit: int | None = None
    device: str | None = None
    calibration_date: datetime | None = None
    tradeoff: tuple[TradeoffPoint, ...] = ()
    aer_fidelity: float | None = None
    stop_reason: str = "finished"
    seed: int | None = None
    notes: tuple[str, ...] = ()
    daily_gains: tuple[float, ...] = ()
    _calibration_simulated: bool = False
    _native: NativeCircuits = _BLANK
    _alternatives: Frontier = ()

    def __post_init__(self) -> None:
        """Fill in what a caller left out, and make ``_native`` agree with the public fields."""
        width = len(self.qubits)
        if not self.storage.num_qubits:
            object.__setattr__(self, "storage", QuantumCircuit(width, name="storage"))
            self.storage.delay(self.duration, unit="s")
        for name in _CIRCUITS:  # Copy, so that setting metadata leaves the originals unchanged.
            object.__setattr__(self, name, getattr(self, name).copy())
        native = replace(
            self._native,
            qubits=self.qubits,
            encoder=self.encoder,
            recovery=self.recovery,
            inputs=(self.input_qubit,),
            outputs=(self.output_qubit,),
            measured=self.measured_qubits,
            decoder=self.decoder,
            pattern=self._native.pattern or no_pulses(width),
        )
        object.__setattr__(self, "_native", native)
        if self.device_bare_qubit is None:
            object.__setattr__(self, "device_bare_fidelity", self.bare_fidelity)
        object.__setattr__(self, "tradeoff", tuple(TradeoffPoint(*p) for p in self.tradeoff))
        for name in _CIRCUITS:
            getattr(self, name).metadata = self._labels

    @property
    def _labels(self) -> dict[str, Any]:
        """The metadata that a user needs to run and decode an exported circuit."""
        return {
            "device": self.device,
            "qubits": list(self.qubits),
            "input_qubit": self.input_qubit,
            "output_qubit": self.output_qubit,
            "measured_qubits": list(self.measured_qubits),
            "decoder": dict(self._native.software_decoder),
            "dt": self._native.dt,
        }

    @property
    def infidelity(self) -> float:
        """``1 - fidelity``."""
        return 1 - self.fidelity

    @property
    def two_qubit_gates(self) -> int:
        """The number of two-qubit gates in the encoder and the recovery together."""
        return self._native.two_qubit_gates

    @property
    def feed_forward(self) -> bool:
        """Whether :meth:`circuit` applies the corrections itself."""
        return self._native.feed_forward is not None

    @property
    def gain(self) -> float:
        """The infidelity of the device's best qubit divided by that of these circuits."""
        return gain_over(self.device_bare_fidelity, self.fidelity)

    @property
    def verdict(self) -> str:
        """One line on whether the circuits beat the best qubit. A difference under 5% is a tie."""
        if not self.two_qubit_gates:
            return bare_qubit_wins(self.qubits[self.input_qubit], self.gain, self.device_bare_qubit)
        return trained_verdict(self.gain, self.acceptance, self.device_bare_qubit, self.daily_gains)

    @property
    def frontier(self) -> tuple[TradeoffPoint, ...]:
        """The best circuits found for each acceptance, from the highest acceptance down.

        Each entry is only a summary, and its ``min_acceptance`` is the highest that its circuits
        satisfy. To get the circuits themselves, call ``at(entry.min_acceptance)``.
        """
        return tuple(
            TradeoffPoint.of(quota, TrainedCircuits(**own)) for quota, own in self._alternatives
        )

    def at(self, min_acceptance: float) -> TrainedCircuits:
        """Return the best circuits that the same search found for another acceptance.

        Args:
            min_acceptance: The least share of shots to keep.

        Returns:
            Circuits with their own qubits, decoder and predictions, and the same :attr:`frontier`.
            Only the circuits that :func:`protect` chose have an ``aer_fidelity``. Use
            :func:`verify` to simulate the other circuits on Aer.

        Raises:
            InputError: If the acceptance is not in (0, 1], or these circuits have no frontier.
        """
        least = _checks.acceptance(min_acceptance)
        if not self._alternatives:
            raise InputError(
                "These circuits have no frontier, because they are a result of evaluate, or come "
                "from a file of version 1. Call at before evaluate, or run protect again."
            )
        found = [fields for quota, fields in self._alternatives if quota >= least][-1]
        if found["_native"] == self._native:
            return self
        return replace(
            TrainedCircuits(**found), tradeoff=self.tradeoff, _alternatives=self._alternatives
        )

    def circuit(self, *, backend: BackendLike | None = None) -> QuantumCircuit:
        """Return the encoder, the storage, the recovery and the readout as one circuit on wires.

        The outcome goes to the register ``syndrome``. Barriers keep the transpiler from cancelling
        the encoder against the recovery.

        Args:
            backend: The device that will run the circuit. If given, the delays are put on the
                device's time grid. Circuits that were trained from a calibration file need this
                argument, because such a file lists no time grid. With feed-forward, this argument
                also replaces ``measure`` by IBM's ``measure_2`` wherever that is better. Aer cannot
                run ``measure_2``.

        Returns:
            A new circuit, whose wire ``i`` is to run on ``qubits[i]``.

        Raises:
            InputError: If ``backend`` lacks a qubit, a coupling or a duration that is needed.
        """
        *parts, readout = (
            [self.encoder, self.storage, self.recovery, self._native.readout()]
            if backend is None
            else parts_for_device(self, backend)
        )
        whole = readout.copy_empty_like(name="protected")
        whole.metadata = self._labels | ({} if backend is None else {"dt": Chip(backend).dt})
        for part in parts:
            whole.compose(part, inplace=True)
            whole.barrier()
        return whole.compose(readout)

    def decode(
        self,
        syndromes: BitArray | Iterable[str] | None,
        bits: BitArray | Iterable[str],
        basis: str = "Z",
    ) -> tuple[Array, Array]:
        """Correct your measurements of the output wire, and drop the rejected shots.

        Args:
            syndromes: Each shot's outcome on the measured wires, or None if no wire is measured.
            bits: The same shots' outcomes on the output wire.
            basis: The basis in which the output wire was measured: ``"X"``, ``"Y"`` or ``"Z"``.

        Returns:
            A pair ``(bits, kept)``. ``bits`` holds the corrected bits of the kept shots, and
            ``kept`` says for every shot whether it was kept. With several sets of parameter values,
            ``bits[k]`` and ``kept[k]`` belong to set ``k``.

        Raises:
            InputError: If the basis is unknown, the shots are given as counts, the numbers of
                syndromes and bits differ, or a bit string has the wrong form.
        """
        return corrected_bits(self._native.software_decoder, syndromes, bits, basis)

    def evaluate(
        self,
        backend: BackendLike | list[BackendLike],
        *,
        duration: float | None = None,
        noise: NoiseLike | None = None,
    ) -> TrainedCircuits:
        """Return the same circuits and decoder, scored on other calibration data.

        Args:
            backend: The device, or a list with one backend for each day.
            duration: Another idle time, in seconds. The same decoupling pulses are spread over the
                new time.
            noise: Measured noise or an ensemble, in place of the calibrated idle noise.

        Returns:
            A copy with new predictions and notes. The copy has no ``curve``, ``best_code``,
            ``tradeoff``, ``frontier`` or ``aer_fidelity``.

        Raises:
            InputError: If the backends are not one device, the device lacks a qubit, a coupling or
                calibration data that the circuits need, the noise is on another number of qubits,
                or the pulses do not fit the idle time.
        """
        chips = chips_by_day(backend)
        if not same_name(self.device, chips[-1].name):
            warn(f"These circuits were trained for {self.device}, and not for {chips[-1].name}.")
        duration = self.duration if duration is None else chips[-1].checked_duration(duration)
        ensemble = noise_on_qubits(noise, len(self.qubits))
        conditions = StorageConditions(
            chips, duration, self._native.idle_model, ensemble, self.objective
        )
        fields = Rescorer(conditions).fields(self._native)
        fields |= {"curve": (), "best_code": None, "tradeoff": (), "_alternatives": ()}
        return replace(self, **fields, aer_fidelity=None)

    def save(self, path: FilePath) -> None:
        """Write the circuits and their predictions, atomically. :func:`load` reads them back.

        Raises:
            OSError: If the file cannot be written.
        """
        write_trained(vars(self), path)

    def _summary(self) -> Rows:
        date = f", calibrated {self.calibration_date:%Y-%m-%d}" if self.calibration_date else ""
        date += " from simulated shots" * self._calibration_simulated
        physical = ", ".join(map(str, self.qubits))
        pulses = sum(map(len, self._native.pattern))
        decoupling = f"{pulses} decoupling pulses" if pulses else "no decoupling"
        recovery = "unitary"
        if self.measured_qubits:
            how = "by feed-forward" if self.feed_forward else "in software"
            corrects = set(self.decoder.values()) - {"I", None}
            action = f"corrects {how}" if corrects else "only keeps or rejects the shot"
            recovery = f"reads wires {list(self.measured_qubits)}, and {action}"
        rows = [
            ("verdict", self.verdict),
            ("qubits", f"{physical} of {self.device or 'the device'}{date}"),
            ("circuits", f"{self.two_qubit_gates} two-qubit gates, {decoupling}"),
            ("idle time", time_text(self.duration)),
            ("data", f"enters on wire {self.input_qubit}, and leaves on wire {self.output_qubit}"),
            ("recovery", recovery),
            ("infidelity", f"{self.infidelity:.4e}, with {kept_text(self.acceptance)}"),
        ]
        if self.daily_gains:
            gains = ", ".join(f"{gain:.2f}" for gain in self.daily_gains)
            if len(self.daily_gains) > _MAX_DAYS_LISTED:
                spread = np.quantile(self.daily_gains, [0, 1, 0.5])
                gains = "{:.2f} to {:.2f}, with a median of {:.2f}".format(*spread)
            scope = f"the {self.objective} of {len(self.daily_gains)}, up to the date above"
            rows.append(("days", f"{scope}; gain over each day's best qubit: {gains}"))
        if self.aer_fidelity is not None:
            rows.append(("on Aer", f"{1 - self.aer_fidelity:.4e}"))
        rows.append(("best qubit", f"{1 - self.device_bare_fidelity:.4e}"))
        return rows + [("note", note) for note in self.notes]


def fields_of(circuits: TrainedCircuits) -> Fields:
    """Return the fields to store as one entry of a frontier. An entry has no frontier itself."""
    return {name: value for name, value in vars(circuits).items() if name != "_alternatives"}
