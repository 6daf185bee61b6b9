"""``Comparison``, which ``compare`` returns.

``compare`` runs a circuit in three *ways*: plain, with dynamical decoupling alone, and fully
protected. Protection *pays* if it reduces the error by enough to justify the shots that it rejects.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit

from ..experiments.memory._estimate import gain_interval
from ..support._summary import Rows, Summarised, few, share_text
from ..support._verdicts import TIE, gain_text
from ..transpiler.planning._record import PROTECTION

#: The three ways in which a circuit is run.
WAYS = ("plain", "decoupled", "protected")
#: The note that is given if adding even one helper would make the circuit too large to simulate.
NO_ROOM = "The circuit is too large to simulate with any helper, so it is only decoupled."
# The two baselines that protection is compared with, and their names in the verdict.
_RIVALS = {"plain": "the plain circuit", "decoupled": "decoupling alone"}


@dataclass(frozen=True, repr=False, kw_only=True)
class Comparison(Summarised):
    """The result of :func:`compare`.

    ``errors``, ``intervals``, ``results`` and ``circuits`` each have the keys ``"plain"``,
    ``"decoupled"`` and ``"protected"``.

    Attributes:
        errors: The total variation distance from the ideal distribution. If only one outcome is
            correct, this is the share of shots with a wrong outcome. With observables, the error is
            instead the root mean square of (measured value - ideal value).
        intervals: The confidence interval of each error.
        acceptance: The share of the protected circuit's shots that were kept.
        results: The counts of the kept shots. With observables, the expectation values instead.
        ideal: The ideal probability of each outcome, or the ideal expectation values.
        circuits: The circuits that ran. With observables, there is one for each measurement basis.
        shots: The shots of each circuit, including rejected shots.
        confidence: The confidence level of the intervals.
        simulated: Whether the shots are known to come from a simulation.
        notes: Remarks on what limited the protection, and on what the results leave out.
    """

    errors: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]]
    acceptance: float
    results: Mapping[str, Any]
    ideal: Any
    circuits: Mapping[str, tuple[QuantumCircuit, ...]]
    shots: int
    confidence: float
    simulated: bool
    notes: tuple[str, ...]

    @property
    def helpers(self) -> list[int]:
        """The qubits that the protection borrowed."""
        records = (circuit.metadata[PROTECTION] for circuit in self.circuits["protected"])
        return sorted({helper for record in records for helper in record["helpers"]})

    @property
    def gain(self) -> float:
        """The smaller of the plain and decoupled errors, divided by the protected error."""
        return self._gain("protected", self._rival)[0]

    @property
    def gain_interval(self) -> tuple[float, float]:
        """The confidence interval of ``gain``."""
        return self._gain("protected", self._rival)[1]

    @property
    def pays(self) -> bool | None:
        """Whether protection justifies its rejected shots, or None if the comparison cannot tell.

        Rejecting shots raises the shot noise by the factor 1/√acceptance. To pay, the gain must
        exceed a threshold 5% above that factor, which is 1.05/√acceptance. The answer is True if
        ``gain_interval`` lies above the threshold, False if it lies below, and None otherwise.

        If no helper was used, the answer is False, unless the simulation was too large to try
        helpers. In that case the answer is None.
        """
        if NO_ROOM in self.notes and not self.helpers:
            return None
        if not self.helpers or not self.acceptance:
            return False
        low, high = self.gain_interval
        return True if low > self._needed_gain else False if high < self._needed_gain else None

    @property
    def verdict(self) -> str:
        """The result in plain words."""
        if not self.helpers and self.pays is None:
            finding = "This simulation has no room for helpers, so it cannot judge protection."
            return f"{finding} {self._advice()}"
        if not self.helpers:
            finding = "Protection does not pay for this circuit, so it is only decoupled."
            return f"{finding} {self._advice()}"
        if not self.acceptance:
            return "Protection does not pay: every shot was rejected, so a helper may be broken."
        rival, kept = _RIVALS[self._rival], share_text(self.acceptance)
        gain = gain_text(self.gain if math.isfinite(self.gain) else None, self.gain_interval)
        finding = f"Its gain over {rival} is {gain}, with {kept} of the shots kept."
        cost = f"To justify the discarded shots, the gain must exceed {self._needed_gain:.2f}."
        if self.pays:
            more = f"For the same statistics, take {1 / self.acceptance:.2f} times as many shots."
            return f"Protection pays. {finding} {more}"
        if self.pays is None:
            return f"These shots cannot tell whether protection pays. {finding} {cost}"
        return f"Protection does not pay for this state. {finding} {cost} {self._advice()}"

    @property
    def _rival(self) -> str:
        """The baseline with the smaller error: ``"plain"`` or ``"decoupled"``."""
        return min(_RIVALS, key=self.errors.__getitem__)

    @property
    def _needed_gain(self) -> float:
        return TIE / math.sqrt(self.acceptance)

    def _gain(self, way: str, rival: str) -> tuple[float, tuple[float, float]]:
        """The error of ``rival`` divided by the error of ``way``, and that ratio's interval."""
        if math.isnan(self.errors[way]) or math.isnan(self.errors[rival]):
            return math.nan, (0.0, math.inf)
        as_fidelities = [
            (1 - self.errors[name], (1 - self.intervals[name][1], 1 - self.intervals[name][0]))
            for name in (rival, way)
        ]
        gain = self.errors[rival] / self.errors[way] if self.errors[way] else math.inf
        return gain, gain_interval(*as_fidelities)

    def _advice(self) -> str:
        """A sentence on whether to use decoupling alone or the plain circuit."""
        gain, (low, high) = self._gain("decoupled", "plain")
        if low > 1:
            return f"Use decoupling, which has {gain:.2g} times less error than the plain circuit."
        if high < 1:
            return "Run the plain circuit, since even decoupling adds error to it."
        return "Decoupling makes no clear difference."

    def _summary(self) -> Rows:
        kept = {"protected": f", with {share_text(self.acceptance)} of shots kept"}
        errors = [(way, f"error {error_text(self, way)}{kept.get(way, '')}") for way in WAYS]
        source = "simulated" if self.simulated else "from the sampler"
        return [
            *errors,
            ("helpers", few(self.helpers, 16) or "none"),
            ("shots", f"{self.shots:,} for each circuit, {source}"),
            *(("note", note) for note in self.notes),
            ("verdict", self.verdict),
        ]


def error_text(comparison: Comparison, way: str) -> str:
    """The error of one of the ``WAYS`` as text, with its confidence interval."""
    low, high = comparison.intervals[way]
    return f"{comparison.errors[way]:.4f} ({low:.4f} to {high:.4f})"
