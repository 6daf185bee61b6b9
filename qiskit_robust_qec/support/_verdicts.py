"""Decide whether a code beats a bare qubit, and word the verdict that users read.

The *rival* is whatever the code is compared with, usually the best bare qubit. The *gain* is the
rival's infidelity divided by the code's infidelity, so a gain above 1 favours the code. *Training*
is the search for the best circuits on a device with noisy gates.
"""

import math
from collections.abc import Sequence

from ._summary import kept_text, qubits_text

#: A gain between 1 / TIE and TIE counts as a tie.
TIE = 1.05
# The opening words of a verdict against the code.
_LOSES = "Encoding does not pay:"
NEVER_PAYS = f"{_LOSES} this design does not beat the bare qubit even with perfect gates."


def is_better(fidelity: float, rival: float) -> bool:
    """Whether ``fidelity`` exceeds the ``rival`` fidelity by more than a numerical tolerance.

    The tolerance is normally 1e-9, which is also the optimisers' default. If the rival's infidelity
    is below 1e-6, the tolerance shrinks to about 0.1% of that infidelity.
    """
    return fidelity > rival + min(1e-9, 1e-3 * (1 - rival) + 1e-12)


def gain_over(bare_fidelity: float, fidelity: float) -> float:
    """Return the gain: the bare qubit's infidelity divided by the code's infidelity."""
    return max(1 - bare_fidelity, 1e-15) / max(1 - fidelity, 1e-15)


def outcome_of(gain: float) -> str:
    """Classify a gain as a ``"win"``, a ``"tie"`` or a ``"loss"`` for the code."""
    if gain >= TIE:
        return "win"
    return "tie" if gain > 1 / TIE else "loss"


def comparison(gain: float, rival: str) -> str:
    """Put a gain into words, as in ``2.1 times less error than bare qubit 3``."""
    outcome = outcome_of(gain)
    if outcome == "tie":
        return f"an error within 5% of that of {rival}"
    factor, side = (gain, "less") if outcome == "win" else (1 / gain, "more")
    return f"{factor:.3g} times {side} error than {rival}"


def pays_with_gates(gain: float, gates: int, acceptance: float) -> str:
    """The verdict for a code that beats the bare qubit despite its noisy two-qubit gates.

    If the gain is below :data:`TIE`, the verdict reports a tie.
    """
    kept = f" and {kept_text(acceptance)}" if acceptance < 1 else ""
    conditions = f"with {gates} noisy two-qubit gates{kept}, the simulated infidelity is"
    if outcome_of(gain) == "tie":
        return f"Encoding ties: {conditions} within 5% of the bare qubit's."
    return f"Encoding pays: {conditions} {gain:.3g} times lower than the bare qubit's."


def gates_cost_more(gates: int, error: float, break_even: float) -> str:
    """The verdict for a code that would win if the two-qubit gate error were lower.

    ``error`` is the present gate error, and ``break_even`` is the gate error needed to win.
    """
    return (
        f"{_LOSES} its {gates} two-qubit gates cost more than the code gains. It would pay below "
        f"a two-qubit gate error of about {break_even:.2g} (now {error:.2g})."
    )


def no_circuit_found(best_code: tuple[int, float] | None) -> str:
    """The verdict of ``assess`` when training found nothing better than a bare qubit.

    ``best_code`` holds the gate count and the fidelity of the best code found, if there was one.
    """
    message = f"{_LOSES} within this gate budget, no circuit found beats the bare qubit."
    if best_code is None:
        return message
    count, fidelity = best_code
    return f"{message} The nearest code, of {count} gates, has infidelity {1 - fidelity:.4g}."


def against_whole_device(gain: float, qubits: Sequence[int]) -> str:
    """A sentence that compares the code with ``qubits``, the best bare qubits of the device.

    ``assess`` first compares the code with the bare qubits that the user chose. If the device has
    better qubits elsewhere, this sentence is appended to that verdict.
    """
    rival = f"{qubits_text(qubits)}, the best of the whole device"
    return f"Overall, it has {comparison(gain, rival)}."


def bare_qubit_wins(qubit: int, gain: float, best_qubit: int | None) -> str:
    """The verdict when training returns the bare ``qubit`` instead of a code.

    ``gain`` is relative to ``best_qubit``, the best qubit of the device.
    """
    if best_qubit in (None, qubit):
        return f"{_LOSES} in simulation, nothing beat bare qubit {qubit}."
    against = comparison(gain, _rival(best_qubit))
    return f"{_LOSES} bare qubit {qubit} is the best found here, with {against}, in simulation."


def trained_verdict(
    gain: float, acceptance: float, best_qubit: int | None, daily_gains: Sequence[float]
) -> str:
    """The verdict when training returns a code.

    ``gain`` is relative to ``best_qubit``, the best qubit of the device. ``daily_gains`` holds the
    gain on each day, if the code was trained on the calibrations of several days.
    """
    pays = "Error detection pays:" if acceptance < 1 else "Error correction pays:"
    lead = {"win": pays, "tie": "A tie:", "loss": _LOSES}[outcome_of(gain)]
    wins = sum(outcome_of(day) == "win" for day in daily_gains)
    days = f" It wins on {wins} of {len(daily_gains)} days." if daily_gains else ""
    against = comparison(gain, _rival(best_qubit))
    return f"{lead} {against}, with {kept_text(acceptance)}, in simulation.{days}"


def measured_verdict(
    gain: float | None, interval: tuple[float, float], acceptance: float, qubit: int
) -> str:
    """The verdict of an experiment that compares a code with the bare ``qubit``.

    ``interval`` is the confidence interval (low, high) of the gain. The verdict is a win only if
    the whole interval is above 1, and a loss only if the whole interval is below 1.
    """
    (low, high), rival, kept = interval, f"bare qubit {qubit}", kept_text(acceptance)
    if low > 1 and (gain is None or outcome_of(gain) == "win"):
        lead = "Error detection pays:" if acceptance < 1 else "Error correction pays:"
    elif high < 1 and (gain is None or outcome_of(gain) == "loss"):
        lead = _LOSES
    elif gain is not None and outcome_of(gain) == "tie" and high / TIE**2 < low:
        lead = "A tie:"
    else:
        return (
            f"No clear winner: the gain over {rival} is {gain_text(None, interval)}, "
            f"with {kept}. More shots would narrow that."
        )
    if gain is None or high == math.inf:
        bound, side = (low, "less") if low > 1 else (1 / high if high else math.inf, "more")
        return f"{lead} at least {bound:.3g} times {side} error than {rival}, with {kept}."
    return f"{lead} {comparison(gain, rival)}, with {kept}."


def gain_text(gain: float | None, interval: tuple[float, float]) -> str:
    """Format a measured gain with its interval. If ``gain`` is None, format only the interval."""
    low, high = interval
    span = f"{low:.3g} to {high:.3g}" if high < math.inf else f"at least {low:.3g}"
    span = "unknown" if (low, high) == (0, math.inf) else span
    return span if gain is None else f"{gain:.3g} ({span})"


def agreement_verdict(p_value: float, agrees: bool, faults: Sequence[str] | None) -> str:
    """The verdict on whether an experiment's counts agree with the prediction.

    ``faults`` describes the device faults that best explain a disagreement. An empty list means
    that no fault explains it. None means that no search for faults was run.
    """
    chance = f"p = {p_value:.2g}" if p_value >= 1e-6 else "p < 1e-06"
    if agrees:
        return f"The counts agree with the prediction ({chance})."
    if faults is None:
        cause = "The circuits are too deep to tell which qubit is the cause."
    elif faults:
        cause = f"The likeliest cause is {', together with '.join(faults)}."
    else:
        cause = "Drift of one or two qubits cannot explain this. More qubits, or gates, changed."
    return f"The counts differ from the prediction ({chance}). {cause}"


def _rival(qubit: int | None) -> str:
    """Name the rival, given the device's best qubit, or None if that qubit is unknown."""
    return "the best of these qubits" if qubit is None else f"qubit {qubit}, the device's best"
