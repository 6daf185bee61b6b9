"""``ProtectedSampler``, which protects each circuit and returns only the shots that are kept."""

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

# The number of shots if neither the caller nor the inner sampler gives one.
_DEFAULT_SHOTS = 1024


class ProtectedSampler(BaseSamplerV2):
    """Protects each circuit, runs it on an inner sampler, and discards the rejected shots.

    Extra shots are run to replace the rejected shots. You normally get the number of shots that you
    asked for. If far more shots are rejected than predicted, you get fewer shots and a warning. The
    result holds only your own classical registers.

    Circuits need not be transpiled. The arguments that are not listed here are the same as for
    :func:`protect_circuit`, except that ``checks`` is on by default.

    Args:
        backend: The device.
        sampler: The inner sampler, which runs the protected circuits. The default is a
            :class:`SimulatedSampler`. For a real device you must pass a sampler, so that QPU time
            is never used by accident.
        seed: The seed of the layout search and of the simulation.

    Raises:
        InputError: If the device is real and no sampler is given. Also if one of the sampler's
            options would break the protection, such as the sampler's dynamical decoupling.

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
            pubs: Each pub holds a circuit, and optionally parameter values and a number of shots.
            shots: The number of kept shots to return for each set of parameter values. The default
                is the inner sampler's default, or 1,024 if that sampler has none.

        Returns:
            The job. Each pub's ``metadata`` has the ``acceptance``, the ``executed_shots``
            including rejected shots, whether the shots were ``simulated``, and a description of the
            ``protection``.

        Raises:
            InputError: If :func:`protect_circuit` would refuse a circuit.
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
        """One pub's result, in which every set of parameter values has the same number of shots.

        If any set kept fewer shots than were requested, all sets are cut to the smallest number.
        """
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
    """Reshape an array with one entry per parameter set. If ``shape`` is empty, return a scalar."""
    return by_set.reshape(shape) if shape else by_set.item()
