"""How circuits compare with a bare qubit, in words."""

from __future__ import annotations

#: A gain of less than this factor, either way, is a tie.
TIE = 1.05


def gain_over(bare_fidelity: float, fidelity: float) -> float:
    """The bare qubit's infidelity over the circuits'."""
    return max(1 - bare_fidelity, 1e-15) / max(1 - fidelity, 1e-15)


def outcome_of(gain: float) -> str:
    """``"win"``, ``"tie"`` or ``"loss"``."""
    if gain >= TIE:
        return "win"
    return "tie" if gain > 1 / TIE else "loss"


def comparison(gain: float, rival: str) -> str:
    """Such as ``2.1 times less error than the rival``."""
    outcome = outcome_of(gain)
    if outcome == "tie":
        return f"an error within 5% of that of {rival}"
    factor, side = (gain, "less") if outcome == "win" else (1 / gain, "more")
    return f"{factor:.3g} times {side} error than {rival}"
