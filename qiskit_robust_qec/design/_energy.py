"""A limit on the mean of a Hermitian operator over the code."""

from typing import Any

import numpy as np
import scipy.optimize

from ..core import _checks
from ..core._errors import InputError
from ..core._linalg import Array, dagger, polar, real_if_possible

# One step of cooling changes the ratio of any two amplitudes by at most e to this power.
_STEP, _MOST_STEPS = 8.0, 200


class EnergyLimit:
    """The codes with ``tr(C† H C) / d`` at or below a limit."""

    def __init__(self, energy: Any, n: int, d: int) -> None:
        if not isinstance(energy, tuple | list) or len(energy) != 2:
            raise InputError("energy must be a pair: a Hermitian operator, and its mean's limit.")
        operator = real_if_possible(_checks.hermitian(energy[0], "The energy operator"))
        if len(operator) != n:
            raise InputError(
                f"The energy operator has dimension {len(operator)}, but the code space has {n}."
            )
        limit = np.asarray(energy[1])
        if np.ndim(limit) or limit.dtype.kind not in "iuf" or not np.isfinite(limit):
            raise InputError(f"The energy limit must be a finite number, but is {energy[1]!r}.")
        self._operator, self.limit = operator, float(energy[1])
        values, self._vectors = np.linalg.eigh(operator)
        spread = float(values[-1] - values[0]) or 1.0
        self._levels = (values - values[0]) / spread
        self._slack = 1e-12 * float(np.abs(values).max())
        #: The code of the least energy, which always meets the limit.
        self.ground = self._vectors[:, :d]
        if not self.allows(self.ground):
            raise InputError(
                f"No code meets the energy limit {self.limit:g}: {d} codewords have a mean of at "
                f"least {self.mean(self.ground):g}, that of the operator's {d} lowest eigenvalues."
            )

    def mean(self, encoding: Array) -> float:
        """``tr(C† H C) / d``."""
        return float(np.vdot(encoding, self._operator @ encoding).real) / encoding.shape[1]

    def allows(self, encoding: Array) -> bool:
        """Whether a code meets the limit, to rounding."""
        return self.mean(encoding) <= self.limit + self._slack

    def _cooled(self, encoding: Array, time: float) -> Array:
        scaled = np.exp(-time * self._levels)[:, None] * (dagger(self._vectors) @ encoding)
        return polar(self._vectors @ scaled)

    def _crossing(self, encoding: Array, end: float) -> Array | None:
        """The code on the limit that cooling for up to this time, or warming, passes through."""

        def excess(time: float) -> float:
            return self.mean(self._cooled(encoding, time)) - self.limit + self._slack

        if excess(0) * excess(end) > 0:
            return None
        return self._cooled(encoding, scipy.optimize.brentq(excess, 0, end, xtol=1e-14))

    def enforced(self, encoding: Array, *, exactly: bool) -> Array:
        """The code moved along ``exp(-tH)`` to within the limit, or ``exactly`` to it."""
        if self.mean(encoding) < self.limit - self._slack:
            warmer = self._crossing(encoding, -_STEP) if exactly else None
            return encoding if warmer is None else warmer
        for _ in range(_MOST_STEPS):
            if (cooler := self._crossing(encoding, _STEP)) is not None:
                return cooler
            encoding = self._cooled(encoding, _STEP)
        return np.asarray(self.ground.astype(np.result_type(encoding, self.ground)))

    def along(self, encoding: Array, gradient: Array) -> tuple[Array, bool]:
        """The gradient without a part that would break the limit, and whether it had one."""
        image = self._operator @ encoding
        normal = image - encoding @ (dagger(encoding) @ image)
        size, push = np.vdot(normal, normal).real, np.vdot(normal, gradient).real
        if self.mean(encoding) < self.limit - 100 * self._slack or push < 0:  # It does not bind.
            return gradient, False
        if size <= self._slack**2:  # Only the ground code meets the limit.
            return 0 * gradient, True
        return gradient - push / size * normal, True
