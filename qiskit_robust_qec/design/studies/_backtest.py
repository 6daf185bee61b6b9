"""``backtest``, which makes designs from a device's earlier days and scores them on its later days.

A device's noise drifts, so a design is always used on noise that differs from the noise it was made
for. A *strategy* is one way to use the earlier days:

- ``"latest"`` designs for the last of the earlier days alone.
- ``"average"`` designs for the mean fidelity over the earlier days.
- ``"worst"`` designs for the lowest fidelity on any earlier day.
- ``"bare"`` uses no code, and takes the bare qubit with the best mean over the earlier days.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from ...core import _checks
from ...core._errors import InputError
from ...core._linalg import Array, Seed, read_only
from ...noise._ensemble import Ensemble, NoiseLike, as_ensemble
from ...noise._symmetric import unencoded
from ...noise.measured._calibrations import History
from ...support._summary import Rows, Summarised, kept_text
from .._arguments import CodeLike
from .._design import Design
from .._pair_score import score_pair
from .._problem import DesignProblem
from ._forwarding import check_forwarded, run_optimiser
from ._series_interval import SHORTEST, mean_interval

#: The words for each strategy in a verdict. If two strategies give the same results, the one that
#: is listed first here is recommended.
STRATEGIES = {
    "bare": "the bare qubit",
    "average": "the average-case design",
    "latest": "the latest day's design",
    "worst": "the worst-case design",
}
#: The quantile of the daily infidelities that ``Backtest.losses`` reports.
HIGH = 0.9
# Two strategies give the same results if their infidelities agree to this fraction on every day.
_SAME = 1e-3
# To be recommended, a strategy needs a mean acceptance on the later days of at least
# `min_acceptance - _QUOTA_SLACK`.
_QUOTA_SLACK = 0.005


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Summarised):
    """The results of a :func:`backtest` on the later days, with perfect gates.

    Four *strategies* are compared, each chosen from the earlier days, or *training days*.
    ``"latest"`` is the design for the last training day. ``"average"`` and ``"worst"`` are the
    designs for the mean and the worst case of the training days. ``"bare"`` is the bare qubit.

    Attributes:
        fidelities: Each strategy's fidelity on each later day.
        acceptances: The share of shots that each strategy kept on each later day.
        designs: The design of each strategy other than ``"bare"``.
        bare_qubits: The qubits on which ``"bare"`` stores the data, as indices among the code's
            qubits.
        train: The number of earlier days, which the designs were trained on.
        dates: The dates of the later days, if the ensemble had any.
        confidence: The confidence level of the intervals.
    """

    fidelities: Mapping[str, Array]
    acceptances: Mapping[str, Array]
    designs: Mapping[str, Design]
    bare_qubits: tuple[int, ...]
    train: int
    dates: tuple[date, ...] | None
    confidence: float

    def advantage_interval(self, first: str, second: str) -> tuple[float, float]:
        """Return a confidence interval for the mean fidelity of ``first`` minus that of ``second``.

        The interval allows for correlation between consecutive days. It is infinite if there are
        fewer than eight later days.

        Returns:
            The pair ``(low, high)``. If ``low`` is above zero, ``first`` is the better strategy.

        Raises:
            InputError: If a strategy is unknown.
        """
        for name in (first, second):
            _checks.choice(name, "A strategy", STRATEGIES)
        return mean_interval(self.fidelities[first] - self.fidelities[second], self.confidence)

    @property
    def contenders(self) -> tuple[str, ...]:
        """The strategies that may be the best, starting with the one of highest mean fidelity.

        A strategy that is clearly worse than that leader is left out. If several strategies match
        the leader on every day, only one of them is listed. The order of preference is ``"bare"``,
        ``"average"``, ``"latest"``, ``"worst"``.
        """
        best = max(self.fidelities, key=lambda name: self.fidelities[name].mean())
        same = [name for name in STRATEGIES if self._are_same(name, best)]
        others = [name for name in STRATEGIES if name not in same]
        return same[0], *(name for name in others if self.advantage_interval(best, name)[0] <= 0)

    def _are_same(self, first: str, second: str) -> bool:
        losses = 1 - self.fidelities[first], 1 - self.fidelities[second]
        return np.allclose(*losses, rtol=_SAME, atol=1e-12)

    @property
    def recommended(self) -> str | None:
        """The strategy whose mean error is clearly the lowest, or None if the data cannot tell."""
        leader, *tied = self.contenders
        is_short = len(self.fidelities[leader]) < SHORTEST
        return None if tied or is_short or self._misses_quota(leader) else leader

    def _misses_quota(self, strategy: str) -> bool:
        """Whether a strategy kept fewer shots on the later days than ``min_acceptance`` requires.

        Such a strategy has an unfair advantage, because rejecting more shots lowers the error.
        """
        quota = self.designs["average"].settings.get("min_acceptance", 1)
        return bool(self.acceptances[strategy].mean() < quota - _QUOTA_SLACK)

    @property
    def verdict(self) -> str:
        """A sentence or two that says which strategy to use, or why the data cannot tell."""
        leader, *tied = self.contenders
        if (count := len(self.fidelities[leader])) < SHORTEST:
            return f"The data cannot tell: that takes {SHORTEST} later days, and there are {count}."
        level = f"at {self.confidence:.0%} confidence"
        others = [n for n in STRATEGIES if n != leader]
        twins = [name for name in others if self._are_same(name, leader)]
        lowest = f"{STRATEGIES[leader].capitalize()} has the lowest mean error"
        if self._misses_quota(leader):
            kept = kept_text(float(self.acceptances[leader].mean()))
            return f"The data cannot tell. {lowest}, but with {kept}: fewer than were asked for."
        if not tied:
            same = f" {_listed(twins).capitalize()} came out the same." if twins else ""
            return f"Use {STRATEGIES[leader]}: its mean error is the lowest, {level}.{same}"
        beaten = [name for name in others if name not in (*tied, *twins)]
        losers = f", and clearly beats {_listed(beaten)}" if beaten else ""
        wins = {name: (self.fidelities[leader] > self.fidelities[name]).sum() for name in tied}
        doubts = " and ".join(
            f"{STRATEGIES[n]} (behind on {wins[n]} of {count} days)" for n in tied
        )
        return f"The data cannot tell, {level}. {lowest}{losers}. But {doubts} may be as good."

    def losses(self, strategy: str) -> tuple[float, float, float]:
        """Summarise a strategy's daily infidelities over the later days.

        Returns:
            The mean infidelity, the 90% quantile and the highest infidelity, in that order.

        Raises:
            InputError: If the strategy is unknown.
        """
        losses = 1 - self.fidelities[_checks.choice(strategy, "A strategy", STRATEGIES)]
        return float(losses.mean()), float(np.quantile(losses, HIGH)), float(losses.max())

    def _summary(self) -> Rows:
        span = f", {self.dates[0]} to {self.dates[-1]}" if self.dates else ""
        later = len(self.fidelities["bare"])
        rows = [("days", f"{self.train} to design on, then {later} to score on{span}")]
        rejects = any(shares.min() < 1 for shares in self.acceptances.values())
        for name, shares in self.acceptances.items():
            text = "mean {:.3e}, 90% of days under {:.3e}, worst day {:.3e}"
            kept = f", with {kept_text(shares.mean())} on average" if rejects else ""
            rows.append((name, text.format(*self.losses(name)) + kept))
        verdict = f"{self.verdict} The numbers are infidelities with perfect gates."
        return [*rows, ("verdict", verdict)]


def _listed(strategies: list[str]) -> str:
    *others, last = (STRATEGIES[name] for name in strategies)
    return f"{', '.join(others)} and {last}" if others else last


def backtest(
    ensemble: NoiseLike,
    *,
    train: int,
    fixed_code: CodeLike | None = None,
    confidence: float = 0.95,
    seed: Seed = None,
    **options: Any,
) -> Backtest:
    """Make designs from the first ``train`` days, and score them on the remaining days.

    Three designs are compared. One is for the last training day alone, one is for the average of
    the training days, and one is for their worst case. They are also compared with the bare qubit
    that was best on average over the training days. None of the four uses any data from a later
    day.

    Args:
        ensemble: The noise of each day, oldest first, as from :func:`noise.from_history`.
        train: The number of days to design on.
        fixed_code: A code to keep, so that only the recovery is optimised.
        confidence: The confidence level of the intervals.
        seed: The seed of each search.
        **options: Keyword arguments for :func:`optimize`, or for :func:`optimize_recovery` with a
            fixed code. They apply to each of the three designs.

    Returns:
        Each strategy's fidelity and acceptance on the later days, and which strategy to use.

    Raises:
        InputError: If ``train`` is below 2 or leaves no later day, ``objective`` or an unknown
            option is given, or the optimiser refuses its input.
    """
    days, train = as_ensemble(ensemble), _checks.integer(train, "train", 2)
    if train >= len(days):
        raise InputError(
            f"Too few days: there are {len(days)}, so train={train} leaves none to score on."
        )
    if "objective" in options:
        raise InputError("A backtest tries both objectives. Leave out objective.")
    check_forwarded(options, fixed_code, "backtest")
    level = _checks.number(confidence, "confidence", positive=True, maximum=1 - 1e-12)
    earlier = Ensemble(days.members[:train], days.weights[:train])
    later = days.members[train:]
    drawn = _checks.integer_seed(seed)
    designs = {"latest": run_optimiser(earlier[train - 1], fixed_code, drawn, **options)}
    for objective in ("average", "worst"):
        designs[objective] = run_optimiser(
            earlier, fixed_code, drawn, objective=objective, **options
        )
    figures = {name: design._figures(later, None) for name, design in designs.items()}
    problem = _problem_of(designs["average"], earlier)
    bare = problem.bare()
    noise = unencoded(Ensemble(later), problem.d)
    figures["bare"] = score_pair(
        noise, "average", bare.encoding, bare.factor, rejects=problem.rejects
    )
    return Backtest(
        fidelities={name: read_only(found.fidelities) for name, found in figures.items()},
        acceptances={name: read_only(found.acceptances) for name, found in figures.items()},
        designs=designs,
        bare_qubits=bare.subsystems,
        train=train,
        dates=days.dates[train:] if isinstance(days, History) else None,
        confidence=level,
    )


def _problem_of(design: Design, noise: Ensemble) -> DesignProblem:
    """Build an average-case problem with the design's limits on ancillas and on acceptance."""
    return DesignProblem.checked(
        noise,
        len(design._target),
        ancillas=design.settings.get("recovery_ancillas"),
        min_acceptance=design.settings.get("min_acceptance", 1.0),
    )
