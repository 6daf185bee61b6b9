"""Turn Qiskit objects, files and models into error systems and ensembles."""

from ._channel import from_channel, from_kraus, from_product
from ._relaxation import amplitude_damping, from_backend, from_relaxation

__all__ = [
    "amplitude_damping",
    "from_backend",
    "from_channel",
    "from_kraus",
    "from_product",
    "from_relaxation",
]
