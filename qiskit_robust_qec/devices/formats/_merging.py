"""Fill in the values that a calibration file lacks, from a backend of the same device.

This module also tests whether two calibrations can belong to the same device, and reports which
source supplied each value.
"""

import itertools
from collections.abc import Sequence

from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import Target

from ...core._errors import InputError
from .._calibration import MISREADINGS, PREPARATION_ERROR, Calibration, Key, Qubits
from .._chip import BackendLike, Chip
from ._fractional import FRACTIONAL_GATES
from ._names import same_name

# The most qubits or pairs that a message lists. A longer list is replaced by a count.
_PLACES_LISTED = 6


def difference(first: Calibration, second: Calibration) -> str | None:
    """Return a reason why ``first`` cannot describe the same device as ``second``, or None.

    The test is not symmetric. ``first`` may lack qubits or couplings that ``second`` has, but may
    not have extra ones.
    """
    if not same_name(first.name, second.name):
        return f"one is {first.name} and the other {second.name}"
    if extra := first.qubits - second.qubits:
        return f"only the first has qubit {min(extra)}"
    if second.pairs and (pairs := first.pairs - second.pairs):
        return "only the first couples qubits {} and {}".format(*min(pairs))
    return None


def first_difference(chips: Sequence[Chip]) -> str | None:
    """Return a sentence on why the chips cannot all be the same device, or None if they can."""
    return None if len(chips) < 2 else difference_among([as_calibration(chip) for chip in chips])


def difference_among(days: Sequence[Calibration]) -> str | None:
    """Return a sentence on why the calibrations cannot be of one device, or None if they can."""
    distinct = {(day.name, frozenset(day.qubits), frozenset(day.pairs)): day for day in days}
    for first, second in itertools.combinations(distinct.values(), 2):
        # One day's file may lack some qubits or pairs, so it is enough if either day has everything
        # that the other day has.
        if (reason := difference(first, second)) and difference(second, first):
            sources = f"{first.origin.source} and {second.origin.source}"
            return f"{sources} describe different devices: {reason}."
    return None


def fill_in(calibration: Calibration, backend: BackendLike) -> Target:
    """Add the backend's qubits, gates and values to ``calibration``, wherever it lacks them.

    Returns the backend's ``Target``, from which the caller can take the timing constraints.
    """
    chip = Chip(backend)
    other = as_calibration(chip)
    if reason := difference(calibration, other):
        raise InputError(
            f"{calibration.origin.source} and {other.origin.source} describe different devices: "
            f"{reason}. Use the file alone, or with the backend of its own device."
        )
    if calibration.name is None:
        calibration.name = other.name
        calibration.notes.append(
            f"{calibration.origin.source} does not name its device. It is taken to be {other.name}."
        )
    # If the file lists any gate on a pair, do not add the backend's other gates on that pair.
    coupled = calibration.pairs
    calibration.add_qubits(other.qubits)
    for gate, places in other.gates.items():
        for on in places:
            if len(on) == 1 or tuple(sorted(on)) not in coupled:
                calibration.offer(gate, on)
    for key, value in other.figures.items():
        figure, on = key
        gate, _, quantity = figure.rpartition(" ")
        is_of_gate = quantity in ("error", "duration") and figure != PREPARATION_ERROR
        if not is_of_gate or on in calibration.gates.get(gate, ()):
            calibration.borrow(key, value, str(other.origin))
    calibration.finish()
    return chip.target


def as_calibration(chip: Chip) -> Calibration:
    """Return a chip's data as a :class:`Calibration`.

    If the chip was loaded from a file, the result is the chip's own object, and not a copy.
    """
    if chip.file is not None:
        return chip.file
    calibration = Calibration(chip.origin, chip.name, is_ibm=chip.is_ibm)
    calibration.add_qubits(range(chip.num_qubits))
    figures: dict[tuple[str, tuple[int, ...]], float | None] = {}
    for qubit in range(chip.num_qubits):
        figures["T1", (qubit,)], figures["T2", (qubit,)] = chip.stated_times(qubit)
    standard = get_standard_gate_name_mapping()
    for gate in chip.target.operation_names:
        if gate not in standard or gate == "delay":
            continue
        for on in chip.target[gate]:
            if on is not None and (found := chip.figures(gate, on)):
                calibration.offer(gate, on)
                figures[f"{gate} error", on], figures[f"{gate} duration", on] = found
    for qubit, chances in chip.misreadings.items():
        figures |= {(name, (qubit,)): p for name, p in zip(MISREADINGS, chances, strict=True)}
    figures |= {(PREPARATION_ERROR, (q,)): p for q, p in chip.preparation_errors.items()}
    figures |= {("ZZ", pair): value for pair, value in chip.zz.items()}
    calibration.figures = {key: value for key, value in figures.items() if value is not None}
    return calibration


def figure_sources(
    chip: Chip, qubits: Sequence[int] | None = None, whole: str = "all calibration data"
) -> dict[str, str]:
    """Describe which source supplied which calibration values, for display to the user.

    The result maps each source, with its date, to a text such as ``"T1, T2, cx error"``. If
    ``qubits`` is given, only the values of those qubits are described. If all the chip's data has
    one source, the text is simply ``whole``.
    """
    if chip.file is None or not chip.file.borrowed:
        return {str(chip.origin): whole}
    places: dict[str, dict[str, set[Qubits]]] = {}
    for key in chip.file.figures:
        figure, on = key
        if _matters(key, chip) and (qubits is None or set(on) <= set(qubits)):
            origin = chip.file.borrowed.get(key, str(chip.origin))
            places.setdefault(figure, {}).setdefault(origin, set()).add(tuple(sorted(on)))
    listed: dict[str, list[str]] = {}
    for figure, origins in sorted(places.items()):
        for origin, where in origins.items():
            part = f" ({_places_text(where)})" if len(origins) > 1 else ""
            listed.setdefault(origin, []).append(figure + part)
    in_order = sorted(listed, key=lambda origin: origin != str(chip.origin))
    return {origin: ", ".join(listed[origin]) for origin in in_order}


def _matters(key: Key, chip: Chip) -> bool:
    """Whether :func:`figure_sources` should mention this calibration value.

    The answer is no for frequencies, the separate errors of reading 0 and 1, an unused echo T2, and
    the values of ``rz``. The values of ``rx`` and ``rzz`` are mentioned if the chip has the gate.
    """
    subject = key[0].split()[0]
    if subject in FRACTIONAL_GATES:
        return chip.offers(subject)
    return subject not in ("frequency", "error", "echo", "rz")


def _places_text(places: set[Qubits]) -> str:
    if len(places) > _PLACES_LISTED:
        return f"{len(places)} places"
    return "of " + " ".join("-".join(map(str, on)) for on in sorted(places))
