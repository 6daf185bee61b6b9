"""``SimulatedSampler``, which implements Qiskit's sampler interface by simulating a device.

This module validates the pubs and packs the results. ``CircuitSimulation`` does the simulation.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression
from qiskit.primitives import (
    BasePrimitiveJob,
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveJob,
    PrimitiveResult,
    SamplerPubLike,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.transpiler.passes import UnrollForLoops

from ...core import _checks
from ...core._errors import InputError, warn
from ...devices._chip import BackendLike, Chip
from ...devices._wires import instructions
from ...devices.idling._device_noise import DeviceNoise, ZZLike
from ._events import require_simulable
from ._simulation import METHODS, CircuitSimulation


class SimulatedSampler(BaseSamplerV2):
    """A sampler that simulates a device under the package's whole noise model.

    A fake backend's own sampler has no detuning and no ZZ, and an idle qubit relaxes there only
    during an explicit delay. ``SimulatedSampler`` includes the errors of gates, readouts, resets
    and state preparation, the relaxation of every idle qubit, ZZ, detuning, pulse errors and the
    latency of feed-forward.

    If all of a circuit's idle times are written as delays, the circuit keeps its timing. Otherwise
    its instructions are scheduled as late as possible. Only the qubits in use are simulated.

    Each pub's result has the ``metadata`` keys ``shots``, ``circuit_metadata``, ``simulated``,
    ``method`` and ``pauli_approximation``. The methods ``"density_matrix"`` and ``"statevector"``
    run on Aer. A Clifford circuit that is too wide for Aer gets the method ``"stabilizer"``, which
    runs on Stim and approximates the noise by Pauli errors. ``pauli_approximation`` is True only
    for the method ``"stabilizer"``.

    Args:
        backend: The device: a ``BackendV2`` or a ``Target``. Nothing is ever submitted to it.
        seed: Two samplers with the same seed give the same results. Within one sampler, each pub of
            each job gets new random shots.
        zz: True for the device's own ZZ, or False for no ZZ. You can also give one value in hertz
            for all coupled pairs, or a mapping from pairs of qubits to hertz.
        detuning: The size of each qubit's detuning, in hertz. Its sign is random, and constant
            during a shot. None means a typical value for the kind of device.
        pulse_error: The fraction of its angle by which a one-qubit pulse over-rotates or
            under-rotates.
        preparation_error: The chance that a qubit starts in ``|1⟩``.
        feed_forward_latency: The seconds from the end of a readout until its bit can be tested.

    Attributes:
        default_shots: The number of shots to use if neither the pub nor ``run`` specifies it.

    Examples:
        >>> import qiskit_robust_qec as rq
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> circuit = QuantumCircuit(1, 1)
        >>> _ = circuit.x(0), circuit.measure(0, 0)
        >>> sampler = rq.SimulatedSampler(GenericBackendV2(2, seed=1), seed=1)
        >>> result = sampler.run([circuit], shots=1000).result()[0]
        >>> result.data.c.get_counts()["1"] > 950, result.metadata["method"]
        (True, 'density_matrix')
    """

    def __init__(
        self,
        backend: BackendLike,
        *,
        seed: int | np.random.Generator | None = None,
        zz: ZZLike = True,
        detuning: float | None = None,
        pulse_error: float | None = None,
        preparation_error: float | None = None,
        feed_forward_latency: float | None = None,
    ) -> None:
        self._chip = Chip(backend)
        self._model = DeviceNoise.checked(
            self._chip, zz, detuning, pulse_error, preparation_error, feed_forward_latency
        )
        self._seeds = np.random.SeedSequence(_checks.integer_seed(seed))
        self.default_shots = 1024

    def run(
        self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None
    ) -> BasePrimitiveJob[PrimitiveResult[SamplerPubResult]]:
        """Simulate ISA circuits.

        Args:
            pubs: Circuits, each alone or in a tuple with its parameter values and its shots.
            shots: The number of shots for each pub that does not specify its own. The default is
                ``default_shots``.

        Returns:
            A job, whose ``result()`` has one entry for each pub.

        Raises:
            InputError: If the device cannot run a circuit, or lacks calibration data that the
                circuit needs.
            TooLargeError: If a circuit is too large for Aer, and is not a Clifford circuit.
        """
        if isinstance(pubs, QuantumCircuit):
            raise InputError("run takes a list of pubs. Write sampler.run([circuit]).")
        shots = _checks.integer(self.default_shots if shots is None else shots, "shots", 1)
        coerced = [SamplerPub.coerce(pub, shots) for pub in pubs]
        simulations = [self._simulations(pub) for pub in coerced]
        job = PrimitiveJob(_results, coerced, simulations, self._seeds.spawn(len(coerced)))
        job._submit()
        return job

    def _simulations(self, pub: SamplerPub) -> list[CircuitSimulation]:
        """Prepare the simulations of a pub.

        One simulation normally covers all sets of parameter values. If a parameter sets the length
        of a delay, each set of values has a different schedule and gets a separate simulation.
        """
        circuit = pub.circuit
        if "for_loop" in circuit.count_ops() and self._chip.offers("for_loop"):
            circuit = UnrollForLoops()(circuit)
        require_simulable(circuit, self._chip)
        if not circuit.cregs:
            warn("A circuit has no classical register, so its result is empty.", UserWarning)
        names = list(pub.circuit.parameters)
        table = pub.parameter_values.as_array(names).reshape(pub.size, len(names))
        if not np.isfinite(table).all():
            raise InputError("The parameter values must be finite, but one is NaN or infinite.")
        value_sets = [dict(zip(names, row, strict=True)) for row in table.tolist()]
        delays = (op for op, _ in instructions(circuit) if op.name == "delay") if names else ()
        setting = self._chip, self._model, pub.shots
        if value_sets and not any(isinstance(d.params[0], ParameterExpression) for d in delays):
            return [CircuitSimulation(circuit, *setting, value_sets)]
        return [CircuitSimulation(circuit.assign_parameters(v), *setting, [{}]) for v in value_sets]


def _results(
    pubs: Sequence[SamplerPub],
    simulations: Sequence[Sequence[CircuitSimulation]],
    seeds: Sequence[np.random.SeedSequence],
) -> PrimitiveResult[SamplerPubResult]:
    results = list(map(_pub_result, pubs, simulations, map(np.random.default_rng, seeds)))
    return PrimitiveResult(results, metadata={"version": 2, "simulated": True})


def _pub_result(
    pub: SamplerPub, simulations: Sequence[CircuitSimulation], generator: np.random.Generator
) -> SamplerPubResult:
    circuit = pub.circuit
    bits = np.array([simulation.sample(generator) for simulation in simulations], bool)
    bits = bits.reshape(*pub.shape, pub.shots, circuit.num_clbits)
    registers = {}
    for register in circuit.cregs:
        own = bits[..., [circuit.find_bit(bit).index for bit in register]]
        packed = np.packbits(own, axis=-1, bitorder="little")[..., ::-1]
        registers[register.name] = BitArray(np.ascontiguousarray(packed), register.size)
    used = [method for simulation in simulations for method in simulation.methods]
    method = max(used, key=METHODS.index, default=METHODS[0])
    metadata = {
        "shots": pub.shots,
        "circuit_metadata": circuit.metadata,
        "simulated": True,
        "method": method,
        "pauli_approximation": method == "stabilizer",
    }
    return SamplerPubResult(DataBin(**registers, shape=pub.shape), metadata)
