"""Design on the earlier days, and score on the later ones."""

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

#: Each strategy's name in a sentence. Of two that come out the same, the earlier is advised.
STRATEGIES = {
    "bare": "the bare qubit",
    "average": "the average-case design",
    "latest": "the latest day's design",
    "worst": "the worst-case design",
}
#: The share of days that the high quantile is not exceeded on.
HIGH = 0.9
# Infidelities that differ by less than this share on every day are the same.
_SAME = 1e-3
# How far the mean acceptance of the later days may fall short of the quota.
_QUOTA_SLACK = 0.005


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Summarised):
    """How ways to design from the earlier days did on the later ones, with perfect gates.

    The strategies are ``"latest"``, ``"average"``, ``"worst"`` and ``"bare"``.

    Attributes:
        fidelities: Each strategy's fidelity on each later day.
        acceptances: The share of shots that it kept on each.
        designs: The design of each strategy but the bare qubit.
        bare_qubits: Where the bare strategy keeps the data, as wires of the code.
        train: The number of earlier days.
        dates: The dates of the later days, if the ensemble had any.
        confidence: The level of the intervals.
    """

    fidelities: Mapping[str, Array]
    acceptances: Mapping[str, Array]
    designs: Mapping[str, Design]
    bare_qubits: tuple[int, ...]
    train: int
    dates: tuple[date, ...] | None
    confidence: float

    def advantage_interval(self, first: str, second: str) -> tuple[float, float]:
        """Return an interval for the mean of one strategy's fidelity less another's.

        It allows for the correlation of neighbouring days, and is infinite for under eight days.

        Returns:
            Its lower and upper end. Above zero, ``first`` is the better strategy.

        Raises:
            InputError: If a strategy is unknown.
        """
        for name in (first, second):
            _checks.choice(name, "A strategy", STRATEGIES)
        return mean_interval(self.fidelities[first] - self.fidelities[second], self.confidence)

    @property
    def contenders(self) -> tuple[str, ...]:
        """The strategy with the best mean, and then those that it does not clearly beat."""
        best = max(self.fidelities, key=lambda name: self.fidelities[name].mean())
        same = [name for name in STRATEGIES if self._are_same(name, best)]
        others = [name for name in STRATEGIES if name not in same]
        return same[0], *(name for name in others if self.advantage_interval(best, name)[0] <= 0)

    def _are_same(self, first: str, second: str) -> bool:
        losses = 1 - self.fidelities[first], 1 - self.fidelities[second]
        return np.allclose(*losses, rtol=_SAME, atol=1e-12)

    @property
    def recommended(self) -> str | None:
        """The strategy with clearly the least mean error, or None if the data cannot tell."""
        leader, *tied = self.contenders
        is_short = len(self.fidelities[leader]) < SHORTEST
        return None if tied or is_short or self._misses_quota(leader) else leader

    def _misses_quota(self, strategy: str) -> bool:
        """Discarding more than was allowed lowers the error unfairly."""
        quota = self.designs["average"].settings.get("min_acceptance", 1)
        return bool(self.acceptances[strategy].mean() < quota - _QUOTA_SLACK)

    @property
    def verdict(self) -> str:
        """Which strategy to use, or that the data cannot tell."""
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
        """Return a strategy's mean infidelity, its 90% quantile, and that of its worst day.

        Returns:
            The three infidelities over the later days, in that order.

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
        verdict = f"{self.verdict} The figures are infidelities with perfect gates."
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
    """Design on the first ``train`` members, and score on the rest.

    Three designs compete: for the latest of those days alone, for their average, and for the worst
    of them. So does the bare qubit that was best on their average. None sees a later day.

    Args:
        ensemble: The noise of each day, oldest first, as from :func:`noise.from_history`.
        train: The number of days to design on.
        fixed_code: A code to keep, so that only the recovery is optimised.
        confidence: The level of the intervals.
        seed: The seed of each search.
        **options: Keyword arguments for :func:`optimize`, or for :func:`optimize_recovery` with a
            fixed code. They apply to each of the three designs.

    Returns:
        Each strategy's figures on the later days, and which one to use.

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
    """The average-case problem under the rules that a design was made with."""
    return DesignProblem.checked(
        noise,
        len(design._target),
        ancillas=design.settings.get("recovery_ancillas"),
        min_acceptance=design.settings.get("min_acceptance", 1.0),
    )
