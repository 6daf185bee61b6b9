"""A sampler that protects each circuit, and returns only the good shots."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from qiskit.primitives import (
    BasePrimitiveJob,
    BaseSamplerV2,
    BitArray,
    DataBin,
    SamplerPubLike,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub

from ..core._errors import warn
from ..core._linalg import Array, Seed
from ..devices._chip import BackendLike
from ..devices.idling._device_noise import ZZLike
from ._kept_job import KeptShots, KeptShotsJob, values_for
from ._protector import Protector, model_arguments, require_sampler_for_real_device

_DEFAULT_SHOTS = 1024


class ProtectedSampler(BaseSamplerV2):
    """Protects each circuit, runs it on another sampler, and discards the rejected shots.

    It runs more shots than you ask for, so that the result has as many good ones, in your own
    registers. Circuits may have a layout or not. The arguments that are not listed here are those
    of :func:`protect_circuit`, but checks are on by default.

    Args:
        backend: The device.
        sampler: What runs the protected circuits. The default is a :class:`SimulatedSampler`. A
            real device has no default, so that no QPU time is spent unasked.
        seed: For the layout search and for the simulation.

    Raises:
        InputError: The device is real and has no sampler, or the sampler has an option on that
            would break the protection, such as its own dynamical decoupling.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> import qiskit_robust_qec as rq
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.h(0), circuit.cx(0, 1), circuit.measure_all()
        >>> sampler = rq.ProtectedSampler(GenericBackendV2(4, seed=0), seed=0)
        >>> sampler.run([circuit], shots=100).result()[0].data.meas.num_shots
        100
    """

    def __init__(
        self,
        backend: BackendLike,
        sampler: BaseSamplerV2 | None = None,
        *,
        min_acceptance: float = 0.5,
        max_helpers: int | None = None,
        checks: bool = True,
        seed: Seed = None,
        zz: ZZLike = True,
        detuning: float | None = None,
        pulse_error: float | None = None,
        preparation_error: float | None = None,
        feed_forward_latency: float | None = None,
    ) -> None:
        require_sampler_for_real_device(backend, sampler)
        model = model_arguments(zz, detuning, pulse_error, preparation_error, feed_forward_latency)
        limits = min_acceptance, max_helpers, checks
        self._protector = Protector(backend, sampler, seed, limits, model)

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> BasePrimitiveJob:
        """Protect the circuits, and submit them.

        Args:
            pubs: Circuits, each with any parameter values and any shots of its own.
            shots: The good shots to return for each set of parameter values. The default is the
                inner sampler's, or else 1,024.

        Returns:
            The job. Each pub's ``metadata`` has the ``acceptance``, the ``executed_shots``, whether
            they were ``simulated``, and the record of the ``protection``.

        Raises:
            InputError: For the causes that :func:`protect_circuit` names.
        """
        protector = self._protector
        default = shots if shots is not None else protector.settings.default_shots or _DEFAULT_SHOTS
        checked = [SamplerPub.coerce(pub, default) for pub in pubs]
        runs = []
        for pub in checked:
            protected = protector.protected(pub.circuit, pub.shots)
            values = values_for(protected, pub.circuit, pub.parameter_values)
            runs.append(
                KeptShots(protected, values, pub.shots, [r.name for r in pub.circuit.cregs])
            )
        return KeptShotsJob(protector, runs, lambda: list(map(self._pub_result, checked, runs)))

    def _pub_result(self, pub: SamplerPub, run: KeptShots) -> SamplerPubResult:
        shots = int(run.counts.min(initial=pub.shots)) if run.executed.any() else pub.shots
        metadata = {
            "shots": shots,
            "circuit_metadata": pub.circuit.metadata,
            "acceptance": _shaped(run.acceptances, pub.shape),
            "executed_shots": _shaped(run.executed, pub.shape),
            "simulated": self._protector.settings.simulates,
            "protection": run.record,
        }
        sizes = {register.name: register.size for register in pub.circuit.cregs}
        if shots < pub.shots:
            warn(
                f"Only {shots} of the {pub.shots} shots that were asked for were kept, because the "
                f"helpers rejected up to {1 - run.acceptances.min():.0%} of them. A helper may be "
                "broken. Each set of parameter values has all its good shots in the metadata, "
                "under 'kept'."
            )
            metadata["kept"] = [
                {name: BitArray(rows, sizes[name]) for name, rows in own.items()}
                for own in run.kept
            ]
        data = {}
        for name, size in sizes.items():
            rows = np.array([own[name][:shots] for own in run.kept], np.uint8)
            data[name] = BitArray(rows.reshape(*pub.shape, shots, -(-size // 8)), size)
        return SamplerPubResult(DataBin(**data, shape=pub.shape), metadata)


def _shaped(by_set: Array, shape: tuple[int, ...]) -> Array | float:
    return by_set.reshape(shape) if shape else by_set.item()
