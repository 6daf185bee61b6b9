"""The result of training."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray

from ..core import _checks
from ..core._errors import warn
from ..core._linalg import Array
from ..devices._chip import BackendLike
from ..devices.formats._merging import same_name
from ..devices.idling._decoupling import PulsePattern, no_pulses
from ..devices.idling._model import IdleModel
from ..noise._ensemble import NoiseLike
from ..schedules._conditions import NoiseConditions, chips_by_day, noise_on_qubits
from ..schedules._native_circuits import FeedForward, NativeCircuits
from ..schedules._shots import corrected_bits
from ..support._summary import Rows, Summarised, kept_text, time_text
from ..support._verdicts import comparison, gain_over, outcome_of
from ._rescoring import rescored_fields
from ._trained_file import read_trained, write_trained

_DAYS_LISTED = 7


class TradeoffPoint(NamedTuple):
    """The best circuits found for one least acceptance."""

    min_acceptance: float
    acceptance: float
    fidelity: float
    qubits: tuple[int, ...]
    two_qubit_gates: int


@dataclass(frozen=True, eq=False, repr=False)
class TrainedCircuits(Summarised):
    """An encoder, a storage and a recovery in a device's own gates, with their waits as delays.

    Every figure is simulated. If the decoder rejects shots, this is error detection, and
    ``fidelity`` means nothing without ``acceptance``.

    Attributes:
        encoder: Wire ``i`` is ``qubits[i]``. Every wire but the input starts in ``|0⟩``.
        recovery: What follows the storage. It holds no measurement.
        input_qubit: The wire where the data enters.
        output_qubit: The wire where it leaves.
        fidelity: The predicted objective under gate noise: the process fidelity of the kept shots.
        bare_fidelity: The same for the best wire with one-qubit gates alone.
        qubits: The physical qubits.
        duration: The idle time, in seconds.
        objective: ``"average"`` or ``"worst"``.
        curve: Each number of two-qubit gates tried, with the best fidelity found for exactly that
            many. It starts at zero, with the bare qubit. Each keeps at least the share of shots
            that was asked for, and so does ``best_code``.
        best_code: The gate count and the fidelity of the best circuits found that are a code, and
            not the bare qubit in disguise, or None. Where encoding loses, it shows by how much.
        storage: The delays and decoupling pulses between the encoder and the recovery.
        measured_qubits: The wires that are read after the recovery. Empty for a unitary one.
        decoder: For each outcome, the Pauli to apply to the output wire, or None to reject the
            shot. An outcome is a bit string with ``measured_qubits[0]`` written last.
        acceptance: The share of shots kept, for a maximally mixed input. Over several days or
            members, the least.
        device_bare_fidelity: The fidelity of the best qubit of the whole device, at its calibrated
            T2 and with no cost in pulses. Under measured noise it is ``bare_fidelity``.
        device_bare_qubit: That qubit, or None under measured noise.
        device: The device's name.
        calibration_date: The date of the calibration that the figures are for, or of the last.
        tradeoff: From :func:`protect`, the best circuits at each of several acceptances. Each
            has ``min_acceptance``, ``acceptance``, ``fidelity``, ``qubits`` and
            ``two_qubit_gates``.
        aer_fidelity: From :func:`protect`, the fidelity in an independent simulation on Aer.
        stop_reason: ``"finished"``, ``"time_limit"`` or ``"interrupted"``.
        seed: The integer that repeats a search by :func:`protect`.
        notes: What had to be assumed or left out.
        daily_gains: Over several days, each day's gain over that day's own best qubit. The other
            figures are then the objective, against the one qubit that is best by it.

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
    _model: IdleModel = field(default_factory=IdleModel)
    _pattern: PulsePattern = ()
    _dt: float | None = None
    _feed_forward: FeedForward | None = None

    def __post_init__(self) -> None:
        """Fill in the fields after ``best_code``, for a caller that gives only those before."""
        width = len(self.qubits)
        if not self._pattern:
            object.__setattr__(self, "_pattern", no_pulses(width))
        if self.device_bare_qubit is None:
            object.__setattr__(self, "device_bare_fidelity", self.bare_fidelity)
        if not self.storage.num_qubits:
            object.__setattr__(self, "storage", QuantumCircuit(width, name="storage"))
            self.storage.delay(self.duration, unit="s")
        object.__setattr__(self, "tradeoff", tuple(TradeoffPoint(*p) for p in self.tradeoff))
        for name in ("encoder", "storage", "recovery"):
            labelled = getattr(self, name).copy()
            labelled.metadata = self._labels
            object.__setattr__(self, name, labelled)

    @property
    def _labels(self) -> dict[str, Any]:
        """What an exported circuit needs beside it."""
        return {
            "device": self.device,
            "qubits": list(self.qubits),
            "input_qubit": self.input_qubit,
            "output_qubit": self.output_qubit,
            "measured_qubits": list(self.measured_qubits),
            "decoder": dict(self._scheme.software_decoder(self.decoder)),
            "dt": self._dt,
        }

    @property
    def infidelity(self) -> float:
        """``1 - fidelity``."""
        return 1 - self.fidelity

    @property
    def two_qubit_gates(self) -> int:
        """The number of two-qubit gates in both circuits together."""
        return self._scheme.two_qubit_gates

    @property
    def feed_forward(self) -> bool:
        """Whether :meth:`circuit` applies the corrections itself."""
        return self._feed_forward is not None

    @property
    def gain(self) -> float:
        """The infidelity of the device's best qubit over that of these circuits."""
        return gain_over(self.device_bare_fidelity, self.fidelity)

    @property
    def verdict(self) -> str:
        """One line on whether the circuits beat the best qubit. A gain under 5% is a tie."""
        rival = "the best of these qubits"
        if self.device_bare_qubit is not None:
            rival = f"qubit {self.device_bare_qubit}, the device's best"
        if not self.two_qubit_gates:
            used = self.qubits[self.input_qubit]
            if self.device_bare_qubit in (None, used):
                return f"Encoding does not pay: in simulation, nothing beat bare qubit {used}."
            return (
                f"Encoding does not pay: bare qubit {used} is the best found here, with "
                f"{comparison(self.gain, rival)}, in simulation."
            )
        kind = "error detection" if self.acceptance < 1 else "error correction"
        lead = {"win": f"{kind.capitalize()} pays", "tie": "A tie", "loss": "Encoding does not pay"}
        wins = sum(outcome_of(gain) == "win" for gain in self.daily_gains)
        days = f" It wins on {wins} of {len(self.daily_gains)} days." if self.daily_gains else ""
        return (
            f"{lead[outcome_of(self.gain)]}: {comparison(self.gain, rival)}, with "
            f"{kept_text(self.acceptance)}, in simulation.{days}"
        )

    @property
    def _scheme(self) -> NativeCircuits:
        return NativeCircuits(
            self.qubits,
            self.encoder,
            self.recovery,
            (self.input_qubit, self.output_qubit),
            self.measured_qubits,
            self._pattern,
            self._dt,
            self._feed_forward,
        )

    def circuit(self) -> QuantumCircuit:
        """Return the encoder, the storage, the recovery and the readout as one circuit on wires.

        The outcome goes to the register ``syndrome``. Barriers keep the transpiler from cancelling
        the encoder against the recovery.
        """
        readout = self._scheme.readout(self.decoder)
        whole = readout.copy_empty_like(name="protected")
        whole.metadata = self._labels
        for part in (self.encoder, self.storage, self.recovery):
            whole.compose(part, inplace=True)
            whole.barrier()
        return whole.compose(readout)

    def decode(
        self,
        syndromes: BitArray | Iterable[str] | None,
        bits: BitArray | Iterable[str],
        basis: str = "Z",
    ) -> tuple[Array, Array]:
        """Correct your own readings of the output wire, and drop the rejected shots.

        Args:
            syndromes: Each shot's outcome on the measured wires, or None if there are none.
            bits: The same shots' reading of the output wire.
            basis: The Pauli that the reading measured: ``"X"``, ``"Y"`` or ``"Z"``.

        Returns:
            The corrected bits of the kept shots, and for every shot whether it was kept.
        """
        return corrected_bits(self._scheme.software_decoder(self.decoder), syndromes, bits, basis)

    def evaluate(
        self,
        backend: BackendLike | list[BackendLike],
        *,
        duration: float | None = None,
        noise: NoiseLike | None = None,
    ) -> TrainedCircuits:
        """Return the same circuits and decoder, with their figures on another calibration.

        Args:
            backend: The device, or a list of it on several days.
            duration: Another idle time, over which the same pulses are spread.
            noise: Measured noise or an ensemble, in place of the calibrated idle noise.
        """
        chips = chips_by_day(backend)
        if not same_name(self.device, chips[-1].name):
            warn(f"These circuits were trained for {self.device}, and not for {chips[-1].name}.")
        duration = self.duration if duration is None else _checks.number(duration, "duration")
        ensemble = noise_on_qubits(noise, len(self.qubits))
        conditions = NoiseConditions(chips, duration, self._model, ensemble, self.objective)
        fields = rescored_fields(conditions, self._scheme, self.decoder)
        return replace(self, **fields, curve=(), best_code=None, tradeoff=(), aer_fidelity=None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the circuits and their figures, atomically. :func:`load` reads them back."""
        write_trained(vars(self), path)

    def _summary(self) -> Rows:
        date = f", calibrated {self.calibration_date:%Y-%m-%d}" if self.calibration_date else ""
        physical = ", ".join(map(str, self.qubits))
        pulses = sum(map(len, self._pattern))
        decoupling = f"{pulses} decoupling pulses" if pulses else "no decoupling"
        recovery = "unitary"
        if self.measured_qubits:
            how = "by feed-forward" if self.feed_forward else "in software"
            recovery = f"reads wires {list(self.measured_qubits)}, and corrects {how}"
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
            if len(self.daily_gains) > _DAYS_LISTED:
                spread = np.quantile(self.daily_gains, [0, 1, 0.5])
                gains = "{:.2f} to {:.2f}, with a median of {:.2f}".format(*spread)
            scope = f"the {self.objective} of {len(self.daily_gains)}, up to the date above"
            rows.append(("days", f"{scope}; gain over each day's best qubit: {gains}"))
        if self.aer_fidelity is not None:
            rows.append(("on Aer", f"{1 - self.aer_fidelity:.4e}"))
        rows.append(("best qubit", f"{1 - self.device_bare_fidelity:.4e}"))
        return rows + [("note", note) for note in self.notes]


def load_trained(path: str | os.PathLike[str]) -> TrainedCircuits:
    """Read what :meth:`TrainedCircuits.save` wrote."""
    fields: dict[str, Any] = read_trained(path)
    return TrainedCircuits(**fields)
