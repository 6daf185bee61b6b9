"""Keep a code's mean energy within a limit during the search for a code.

The *energy* is any Hermitian operator H that the user gives, such as an oscillator's photon number.
The mean energy of an encoding C with ``d`` codewords is ``tr(C† H C) / d``.

To *cool* an encoding for a time t is to multiply it by ``exp(-tH)``, and then make the codewords
orthonormal again. A positive t lowers the mean energy, and a negative t raises it. In this
exponential, H is shifted and scaled so that its eigenvalues run from 0 to 1.
"""

from typing import Any

import numpy as np
import scipy.optimize

from ..core import _checks
from ..core._errors import InputError
from ..core._linalg import Array, dagger, polar, real_if_possible

# The time t of one cooling step.
_STEP = 8.0
# If this many cooling steps do not reach the limit, the lowest-energy code is used instead.
_MOST_STEPS = 200


class EnergyLimit:
    """The constraint ``tr(C† H C) / d <= limit`` on an encoding C of shape ``(n, d)``.

    ``energy`` is the user's pair ``(H, limit)``.
    """

    def __init__(self, energy: Any, n: int, d: int) -> None:
        if not isinstance(energy, tuple | list) or len(energy) != 2:
            raise InputError("energy must be a pair: a Hermitian operator, and its mean's limit.")
        operator = real_if_possible(_checks.hermitian(energy[0], "The energy operator"))
        if len(operator) != n:
            raise InputError(
                f"The energy operator has dimension {len(operator)}, but the noise has {n}."
            )
        limit = np.asarray(energy[1])
        if np.ndim(limit) or limit.dtype.kind not in "iuf" or not np.isfinite(limit):
            raise InputError(f"The energy limit must be a finite number, but is {energy[1]!r}.")
        self._operator, self.limit = operator, float(energy[1])
        values, self._vectors = np.linalg.eigh(operator)
        spread = float(values[-1] - values[0]) or 1.0
        self._levels = (values - values[0]) / spread
        self._slack = 1e-12 * float(np.abs(values).max())
        #: The lowest-energy code. If even this code exceeds the limit, every code does.
        self.ground = self._vectors[:, :d]
        if not self.allows(self.ground):
            raise InputError(
                f"No code meets the energy limit {self.limit:g}: {d} codewords have a mean of at "
                f"least {self.mean(self.ground):g}, that of the operator's {d} lowest eigenvalues."
            )

    def mean(self, encoding: Array) -> float:
        """Return the encoding's mean energy."""
        return float(np.vdot(encoding, self._operator @ encoding).real) / encoding.shape[1]

    def allows(self, encoding: Array) -> bool:
        """Whether the encoding's mean energy is within the limit, allowing for rounding."""
        return self.mean(encoding) <= self.limit + self._slack

    def _cooled(self, encoding: Array, time: float) -> Array:
        scaled = np.exp(-time * self._levels)[:, None] * (dagger(self._vectors) @ encoding)
        return polar(self._vectors @ scaled)

    def _crossing(self, encoding: Array, end: float) -> Array | None:
        """Cool the encoding until its mean energy equals the limit, and return the result.

        The cooling time is between 0 and ``end``, which may be negative. The result is None if the
        energy does not cross the limit in that time.
        """

        def excess(time: float) -> float:
            return self.mean(self._cooled(encoding, time)) - self.limit + self._slack

        if excess(0) * excess(end) > 0:
            return None
        return self._cooled(encoding, scipy.optimize.brentq(excess, 0, end, xtol=1e-14))

    def enforced(self, encoding: Array, *, exactly: bool) -> Array:
        """Return the encoding, cooled down to the limit if its energy is too high.

        An encoding below the limit is normally returned unchanged. With ``exactly``, the method
        tries to raise that encoding's energy to the limit, using a time t between ``-_STEP`` and 0.
        If no such t reaches the limit, the encoding stays unchanged.
        """
        if self.mean(encoding) < self.limit - self._slack:
            warmer = self._crossing(encoding, -_STEP) if exactly else None
            return encoding if warmer is None else warmer
        for _ in range(_MOST_STEPS):
            if (cooler := self._crossing(encoding, _STEP)) is not None:
                return cooler
            encoding = self._cooled(encoding, _STEP)
        return np.asarray(self.ground.astype(np.result_type(encoding, self.ground)))

    def along(self, encoding: Array, gradient: Array) -> tuple[Array, bool]:
        """Project an ascent direction so that it does not cross the limit.

        If the encoding is at the limit and ``gradient`` would raise the energy, the component that
        raises the energy is removed.

        Returns:
            The direction, and whether the limit constrained it.
        """
        image = self._operator @ encoding
        normal = image - encoding @ (dagger(encoding) @ image)
        size, push = np.vdot(normal, normal).real, np.vdot(normal, gradient).real
        # The limit has no effect if the energy is below it, or if the gradient lowers the energy.
        if self.mean(encoding) < self.limit - 100 * self._slack or push < 0:
            return gradient, False
        # `normal` is the gradient of the energy. If it vanishes, there is no direction to project
        # out, so stop the ascent. This happens, for example, if only `ground` meets the limit.
        if size <= self._slack**2:
            return 0 * gradient, True
        return gradient - push / size * normal, True
