"""Write the messages that explain why a circuit got less protection than the user might expect.

All the messages go into the circuit's metadata. The messages from ``warnings_of`` are also issued
as warnings.
"""

from __future__ import annotations

from collections.abc import Iterator

from ...devices._calibration import name_qubits
from ...support._summary import few, share_text
from ._choice import MIN_ERROR_REDUCTION, Choice
from ._sharing import qubits_beyond_help

# A remark calls the circuit's state "lost" if its outcomes are almost as bad as random ones. The
# test is P(wrong outcome) > this share × P(a random outcome is wrong).
_LOST_STATE_SHARE = 0.8


def warnings_of(choice: Choice) -> Iterator[str]:
    """Yield the messages about problems that need the user's attention."""
    plain = choice.unprotected
    noise, placer = plain.noise, plain.placer
    if dead := [f"{name} on {name_qubits(qubits)}" for name, qubits in plain.dead_gates]:
        yield (
            f"The device lists {few(dead)} as out of order (error 1), so expect random outcomes. "
            "Choose another layout, or pass the circuit without one."
        )
    if choice.protection.helpers and not plain.flow.has_outcomes:
        yield (
            "The circuit has no final measurement, so it may be meant for an Estimator. Qiskit's "
            "and IBM's estimators keep the shots that a helper rejects, and the helpers then only "
            "add errors. Use ProtectedEstimator, or pass min_acceptance=1 to decouple only."
        )
    if names := sorted({step.item.name for step in plain.schedule.untimed}):
        hint = " Bind a delay's parameter first, to have it protected." if "delay" in names else ""
        unchecked = " No check can be added to such a circuit." if plain.options.checks else ""
        yield (
            f"The length of {', '.join(names)} is not known in advance, so it is left as it is. "
            f"Waits inside it and beside it are neither protected nor counted.{unchecked}{hint}"
        )
    if long := sorted({wait.qubit for wait in plain.in_branches if noise.wants_pulses(wait)}):
        yield (
            f"No pulse can protect a qubit during an if_test, and qubits {few(long)} wait long in "
            "one. Shorten its branches, for example by moving their delays in front of it."
        )
    if unknown := plain.uncalibrated_qubits:
        yield (
            f"{noise.gaps[unknown[0]]} The waits of qubits {few(unknown)} are neither protected "
            "nor counted."
        )
    in_need = plain.schedule.used if plain.options.checks else {wait.qubit for wait in plain.waits}
    if not in_need or not plain.options.may_discard:
        return
    subject = "Codes and checks" if plain.options.checks else "Codes"
    if not placer.has_gates or not any(map(placer.can_encode, in_need)):
        yield (
            f"The waits are only decoupled. {subject} need a Clifford gate like a CX, and "
            "a supported set of one-qubit gates, which this device lacks."
        )
    elif not any(map(placer.free_neighbours, in_need)):
        yield (
            f"The waits are only decoupled, since qubits {few(sorted(in_need))} have no free "
            "neighbour with a working, calibrated gate and readout."
        )


def remarks_of(choice: Choice) -> Iterator[str]:
    """Yield the messages that explain the result, but need no action from the user."""
    yield from _remarks_on_protection(choice)
    unknown = choice.unprotected.uncalibrated_gates
    if names := [f"{name} on {name_qubits(qubits)}" for name, qubits in unknown]:
        yield f"The estimated error of the gates is too low, since none is listed for {few(names)}."


def _remarks_on_protection(choice: Choice) -> Iterator[str]:
    """Yield the reasons why no code or no check was added."""
    protection, plain, declined = choice
    options, noise, before = plain.options, plain.noise, plain.estimate.error_chance
    if plain.schedule.untimed or any(map(noise.wants_pulses, plain.in_branches)):
        return  # The estimate may omit long waits, and `warnings_of` has already said why.
    if not plain.all_waits:
        yield "No qubit waits while an error on it could change the outcome."
    if not options.may_discard:
        return
    if options.needs_outcomes and not plain.flow.has_outcomes:
        yield (
            "The circuit is only decoupled, because it has no final measurement. It is probably "
            "meant for an Estimator, which would keep the shots that a helper rejects."
        )
        return
    if not before:
        if plain.schedule.used:
            yield "No error changes the distribution of the outcomes, so no shot is discarded."
        return
    with_helpers = [wait for wait in plain.waits if plain.placer.free_neighbours(wait.qubit)]
    lost = sorted(qubits_beyond_help(with_helpers, noise, options.budget))
    if lost and not protection.analysis.checked.helpers:
        yield (
            f"Waits on qubits {few(lost)} are too long to save, so they are only decoupled. Most "
            "of the error would stay, even after discarding as many shots as min_acceptance allows."
        )
    elif declined is not None and before > _LOST_STATE_SHARE * declined.ceiling:
        yield (
            f"The circuit is only decoupled, because its state is lost anyway: about "
            f"{share_text(before)} of its shots have an error, and discarding as many as "
            "min_acceptance allows would not rescue the rest."
        )
    elif declined is not None:
        yield (
            f"The circuit is only decoupled, because discarding shots would lower its total error "
            f"by less than {MIN_ERROR_REDUCTION:.0%}: from about {before:.3g} to "
            f"{declined.error_chance:.3g} at best."
        )
    elif with_helpers and not protection.helpers:
        yield (
            "No wait is encoded: within these limits, no wait beside a free qubit is long enough "
            "for a code to remove more error than its gates add."
        )
    if options.checks and declined is None and not protection.analysis.checked.helpers:
        yield "No check was found that catches more errors than it adds, within these limits."
