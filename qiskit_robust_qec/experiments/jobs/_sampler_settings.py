"""Read the options of a user's sampler, and refuse options that would spoil an experiment.

When IBM's sampler twirls a circuit, it divides the shots among several randomised copies of the
circuit. Each copy is called a *draw* here.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2

from ...core._errors import InputError
from ...devices._wires import plain_name
from ...simulation.sampling._sampler import SimulatedSampler
from ._lone_qubits import LoneQubitSampler

# The packages whose samplers run in this process.
_LOCAL_PACKAGES = ("qiskit", "qiskit_aer")
# A backend is known to be a simulator if the name of its module starts with one of these prefixes.
_LOCAL_BACKENDS = (
    "qiskit_aer.",
    "qiskit_ibm_runtime.fake_provider.",
    "qiskit.providers.",
    "qiskit_robust_qec.",
)
# The most draws that IBM's sampler makes by default.
_MAX_DRAWS = 32
# The fewest shots that IBM's sampler gives each draw by default.
_MIN_SHOTS_PER_DRAW = 64


@dataclass(frozen=True, kw_only=True)
class SamplerSettings:
    """The properties of a sampler that affect how jobs are planned. The defaults are IBM's.

    Attributes:
        is_local: Whether the sampler is *local*, which means that its jobs have no time limit. This
            is true of Qiskit's and Aer's samplers, of a :class:`SimulatedSampler`, and of None.
        runs_on_aer: Whether to avoid IBM's instructions ``measure_2`` and ``reset_2``, which Aer
            cannot run. True for Qiskit's and Aer's samplers, and for any on a simulated backend.
        simulates: Whether the sampler is known to be a simulator. This can be false for a local
            sampler, because Qiskit's ``BackendSamplerV2`` can wrap a real device.
        is_remote: Whether the sampler is known to run on a real device. Only the sampler's own
            backend counts, and not the backend that supplies the calibration data.
        service: The service of that real device, or None.
        twirls_measurements: Whether the sampler twirls measurements with random bit flips.
        twirls_gates: Whether the sampler twirls two-qubit gates.
        decouples: Whether the sampler adds its own dynamical decoupling to delays.
        draws: The number of draws of each circuit, if the user set it.
        shots_per_draw: The shots of each draw, if the user set them.
        repetition_delay: The seconds between two shots, if the user set them.
        max_execution_time: The QPU seconds after which IBM cancels a job, if the user set them.
        resets_qubits: Whether the sampler resets the qubits before each shot.
        classifies: Whether the sampler returns bits rather than raw readout signals.
        default_shots: The sampler's default number of shots, if it has a default.
    """

    is_local: bool = False
    runs_on_aer: bool = False
    simulates: bool = False
    is_remote: bool = False
    service: Any = None
    twirls_measurements: bool = False
    twirls_gates: bool = False
    decouples: bool = False
    draws: int | None = None
    shots_per_draw: int | None = None
    repetition_delay: float | None = None
    max_execution_time: float | None = None
    resets_qubits: bool = True
    classifies: bool = True
    default_shots: int | None = None

    @classmethod
    def checked(cls, sampler: Any) -> SamplerSettings:
        """Validate that the user's ``sampler`` is a sampler or None, and read its settings.

        A backend is refused explicitly, because it has a ``run`` method just as a sampler does.
        """
        if isinstance(sampler, type):
            raise InputError(f"sampler is the class {sampler.__name__}. Pass an instance of it.")
        is_other = hasattr(sampler, "target") or isinstance(sampler, BaseEstimatorV2)
        if sampler is not None and (is_other or not callable(getattr(sampler, "run", None))):
            raise InputError(f"sampler must be a BaseSamplerV2, but is a {type(sampler).__name__}.")
        return cls.of(sampler)

    @classmethod
    def of(cls, sampler: Any, runs_on: Any = None) -> SamplerSettings:
        """Read a sampler's options.

        If ``sampler`` is None, the settings describe running the circuits directly on the backend
        ``runs_on``. If ``runs_on`` is None too, the settings describe a simulation.
        """
        if sampler is None:  # A backend from an unknown module may be a real device.
            simulates = runs_on is None or type(runs_on).__module__.startswith(_LOCAL_BACKENDS)
            return cls(is_local=True, simulates=simulates)
        if isinstance(sampler, LoneQubitSampler):
            return cls(simulates=True)
        if isinstance(sampler, SimulatedSampler):
            return cls(is_local=True, simulates=True)

        def option(*path: str) -> Any:
            value = getattr(sampler, "options", None)
            for name in path:
                value = getattr(value, name, None)
            return value if isinstance(value, int | float) else None  # None if "auto" or unset.

        execution = getattr(getattr(sampler, "options", None), "execution", None)
        meas_type = getattr(execution, "meas_type", None)
        is_local = type(sampler).__module__.split(".")[0] in _LOCAL_PACKAGES
        backend = getattr(sampler, "backend", None)
        backend = backend() if callable(backend) else backend
        service = getattr(backend, "service", None)
        on_aer = type(backend).__module__.startswith(_LOCAL_BACKENDS)
        return cls(
            is_local=is_local,
            runs_on_aer=is_local or on_aer,
            simulates=service is None and (on_aer or (is_local and backend is None)),
            is_remote=service is not None,
            service=service,
            twirls_measurements=bool(option("twirling", "enable_measure")),
            twirls_gates=bool(option("twirling", "enable_gates")),
            decouples=bool(option("dynamical_decoupling", "enable")),
            draws=option("twirling", "num_randomizations"),
            shots_per_draw=option("twirling", "shots_per_randomization"),
            repetition_delay=option("execution", "rep_delay"),
            max_execution_time=(
                option("max_execution_time") or option("environment", "max_execution_time") or None
            ),
            resets_qubits=option("execution", "init_qubits") is not False,
            default_shots=option("default_shots") or getattr(sampler, "default_shots", None),
            classifies=meas_type not in ("kerneled", "avg_kerneled"),
        )

    @property
    def twirls(self) -> bool:
        """Whether the sampler twirls measurements or gates."""
        return self.twirls_measurements or self.twirls_gates

    def executed(self, shots: int) -> int:
        """How many shots really run if ``shots`` are requested.

        Twirling gives every draw the same number of shots, so the total can differ from the
        request.
        """
        if not self.twirls:
            return shots
        if self.draws:
            return self.draws * (self.shots_per_draw or math.ceil(shots / self.draws))
        each = self.shots_per_draw or max(_MIN_SHOTS_PER_DRAW, math.ceil(shots / _MAX_DRAWS))
        return each * math.ceil(shots / each)

    def require_same_kind(self, were_simulated: bool | None, *, adds_shots: bool) -> None:
        """Refuse to mix simulated counts with those of a real device.

        ``were_simulated`` describes the saved counts, and is None if their origin is unknown. A
        real device's sampler may not resume simulated jobs. A simulator may read a real device's
        counts, but may not add shots to them.
        """
        if self.is_remote and were_simulated:
            raise InputError(
                "The saved counts were simulated, but this sampler runs on a real device. Use "
                "another file."
            )
        if self.simulates and were_simulated is False and adds_shots:
            raise InputError(
                "The saved jobs ran on a real device, but this sampler simulates. To resume, pass "
                "that device's sampler."
            )

    def require_reset(self) -> None:
        """Refuse a sampler that skips the reset between shots. All experiments start from |0⟩."""
        if not self.resets_qubits:
            raise InputError(
                "The sampler does not reset the qubits between shots, but every circuit of this "
                "experiment must start in |0>. Set sampler.options.execution.init_qubits = True."
            )

    def require_twirlable(self, circuits: Iterable[QuantumCircuit]) -> None:
        """If twirling is on, refuse circuits that IBM's sampler cannot twirl."""
        remedy = "or turn the sampler's twirling off."
        for circuit in circuits if self.twirls else ():
            if any(item.is_control_flow() for item in circuit.data):
                raise InputError(
                    "IBM's sampler cannot twirl circuits with feed-forward. Use circuits that "
                    f"correct in software, {remedy}"
                )
            if not self.twirls_gates and _has_gate_after_readout(circuit):
                raise InputError(
                    "IBM's sampler cannot twirl a measurement in the middle of a circuit, as "
                    f"several rounds have. Run one round, {remedy}"
                )


def _has_gate_after_readout(circuit: QuantumCircuit) -> bool:
    read = set()
    for item in circuit.data:
        if plain_name(item.name) == "measure":
            read.update(item.qubits)
        elif item.name not in ("barrier", "delay") and read.intersection(item.qubits):
            return True
    return False
