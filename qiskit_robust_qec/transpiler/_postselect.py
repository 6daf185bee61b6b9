"""Drop the shots in which a helper detected an error."""

from __future__ import annotations

import numpy as np
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult

from ..core._errors import InputError
from ..core._linalg import Array
from ._kept_shots import ProtectedLike, decode


def postselect(
    pub_result: SamplerPubResult, protected: ProtectedLike | None = None
) -> SamplerPubResult:
    """Keep the shots of a protected circuit that raised no flag and passed every check.

    If there are several sets of parameter values, Qiskit's arrays need the same number of shots for
    every set. Each set therefore keeps only its first n accepted shots, where n is the lowest count
    of accepted shots in any set. Dropping the later shots adds no bias. To use every accepted shot,
    call :func:`kept_shots` instead.

    Args:
        pub_result: One entry of a sampler's result, such as ``job.result()[0]``. If its circuit was
            only decoupled, every shot is kept.
        protected: The protected circuit or its file, as for :func:`kept_shots`.

    Returns:
        The result without the rejected shots, and without the registers ``flags`` and ``checks``.
        ``metadata["acceptance"]`` is the share of shots that were accepted. It is an array if there
        are several sets of parameter values. ``metadata["shots"]`` is the number of shots that
        remain in each set.

    Raises:
        InputError: Every shot was rejected for some set of parameter values. The errors of
            :func:`kept_shots` apply too.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> import qiskit_robust_qec as rq
        >>> circuit = QuantumCircuit(1, 1)
        >>> _ = circuit.h(0), circuit.delay(20, unit="us"), circuit.h(0), circuit.measure(0, 0)
        >>> backend = GenericBackendV2(3, seed=0)
        >>> protected = rq.protect_circuit(circuit, backend)
        >>> result = rq.SimulatedSampler(backend, seed=0).run([protected], shots=500).result()[0]
        >>> kept = rq.postselect(result)
        >>> list(kept.data), 250 < kept.data.c.num_shots < 500
        (['c'], True)
    """
    if not isinstance(pub_result, SamplerPubResult):
        hint = (
            " Pass one entry, as in result[0]." if isinstance(pub_result, PrimitiveResult) else ""
        )
        raise InputError(
            f"postselect takes a SamplerPubResult, but got a {type(pub_result).__name__}.{hint}"
        )
    metadata, shape = dict(pub_result.metadata), pub_result.data.shape
    is_kept, added = decode(pub_result, protected)
    data = {name: bits for name, bits in pub_result.data.items() if name not in added}
    if not added:
        metadata.setdefault("acceptance", np.ones(shape) if shape else 1.0)
        for bits in data.values():
            if isinstance(bits, BitArray):
                metadata["shots"] = bits.num_shots
        return SamplerPubResult(pub_result.data, metadata)
    if not all(isinstance(bits, BitArray) for bits in data.values()):
        raise InputError("postselect needs classified bits, but the result holds raw signals.")
    shots = int(is_kept.sum(axis=-1).min())
    if not shots:
        where = f" for the parameter values at {_first_empty(is_kept)}" if shape else ""
        raise InputError(
            f"All {is_kept.shape[-1]} shots{where} are flagged. Take more, or protect the circuit "
            "with a higher min_acceptance. If that does not help, a helper may be broken."
        )
    chosen = np.argsort(~is_kept, axis=-1, kind="stable")[..., :shots, None]
    kept = {
        name: BitArray(np.take_along_axis(bits.array, chosen, axis=-2), bits.num_bits)
        for name, bits in data.items()
    }
    acceptance = is_kept.mean(axis=-1)
    metadata |= {"acceptance": acceptance if shape else float(acceptance), "shots": shots}
    return SamplerPubResult(DataBin(**kept, shape=shape), metadata)


def _first_empty(is_kept: Array) -> list[int]:
    """Return the index of the first set of parameter values that has no accepted shot."""
    return [int(index) for index in np.argwhere(~is_kept.any(axis=-1))[0]]
