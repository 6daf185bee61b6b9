"""The text that describes a ``Design``: its printed summary, and the verdicts on it."""

from collections.abc import Sequence
from typing import Any

from ..support._summary import Rows, kept_text
from ..support._verdicts import is_better

#: The caveat for a design that beats the bare qubit, if the design was fitted to measured noise.
FITTED = (
    "The design was fitted to an estimate, which flatters it, so its lead over the bare qubit may "
    "be shot noise. Only held-out counts can tell: see cross_validate, or robust-qec tomography."
)


def held_out_verdict(outcome: str, advantage: Sequence[float]) -> str:
    """Describe the outcome of ``cross_validate`` in words.

    ``advantage`` is the confidence interval ``(low, high)`` for the design's fidelity minus the
    bare qubit's fidelity.
    """
    words = outcome if outcome == "too close to tell" else f"the design is {outcome}"
    return (
        f"{words}: its fidelity less the bare qubit's is {advantage[0]:+.2e} to {advantage[1]:+.2e}"
    )


def summary_rows(design: Any) -> Rows:
    """Return the rows of a design's printed summary, as pairs ``(label, text)``."""
    n, d = design._shape
    size = f"{d} levels in {n}"
    if design.num_qubits and design.logical_qubits and "dims" not in design.settings:
        size = f"{design.logical_qubits} qubit(s) in {design.num_qubits}"
    if blocks := design.settings.get("blocks"):
        ancillas = f", with a recovery in {blocks} block(s)"
    else:
        ancillas = f", with {design.recovery_ancillas} recovery ancilla(s)"
    if qubits := design._symmetric_qubits:
        size, ancillas = f"{d} levels in the symmetric subspace of {qubits} qubits", ""
    members = len(design.member_fidelities)
    scope = f" ({design.objective} of {members} channels)" if members > 1 else ""
    kept = f" and {kept_text(design.acceptance)}" if design._rejects else ""
    return [
        ("code", size + ancillas),
        ("infidelity", f"{design.infidelity:.4e}{scope}, with perfect gates{kept}"),
        *_comparison(design),
        ("proof", _proof(design)),
        ("method", f"{design.method}, {design.stop_reason}"),
    ]


def _comparison(design: Any) -> Rows:
    bare = f"{1 - design.bare_fidelity:.4e} on {list(design.bare_qubits)}"
    if design._rejects:
        bare += f", with {kept_text(design.bare_acceptance)}"
    if (held_out := design.settings.get("held_out")) is not None:
        losses = 1 - held_out["fidelity"], 1 - held_out["bare_fidelity"]
        return [
            ("bare qubit", f"{bare}. Both fidelities are fitted, and so are biased."),
            ("held out", "{:.4e}, against {:.4e} for the bare qubit".format(*losses)),
            ("outcome", held_out_verdict(held_out["outcome"], held_out["advantage"])),
        ]
    if not is_better(design.fidelity, design.bare_fidelity):
        if design.stop_reason == "interrupted" and "blocks" in design.settings:
            return [(baseline_name(design), f"{bare}. Too few blocks are solved to compare.")]
        return [(baseline_name(design), f"{bare}: encoding does not help")]
    words = f". {FITTED}" if design.settings.get("measured") else ": the design is better"
    return [(baseline_name(design), bare + words)]


def _proof(design: Any) -> str:
    keeping = ""
    if design._rejects:
        keeping = f" that keeps {100 * design.settings['min_acceptance']:.4g}%"
    if design.method == "given" and design.converged:
        best = 1 - design.upper_bound
        return f"the best recovery{keeping} gains {design.gap:.1e}, and reaches {best:.4e}"
    return f"no recovery for this code{keeping} gains more than {design.gap:.1e}"


def baseline_name(design: Any) -> str:
    """Return the name to print for the unencoded baseline, whose fidelity is ``bare_fidelity``.

    The name is usually "bare qubit". But the noise may act on a single system of more than two
    levels, such as an oscillator, which has no qubits to choose from. If that noise also adds
    levels to the system, the name is "lowest states".
    """
    is_subspace = len(design.settings.get("output_dims", ())) == 1 and design._shape[0] > 2
    return "lowest states" if is_subspace and not design._symmetric_qubits else "bare qubit"
