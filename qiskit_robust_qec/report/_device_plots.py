"""Plot ``TrainedCircuits`` (the result of ``protect``), and the device that they run on."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import rustworkx
import scipy.spatial.distance

from ..core._errors import InputError, without_warnings
from ..core._linalg import Array
from ..devices._chip import BackendLike, Chip
from ..devices._wires import graph_of, instructions
from ..devices.idling._decoupling import pulses_fit
from ..devices.idling._device_noise import DeviceNoise
from ..protection._trained import TrainedCircuits
from ..schedules._conditions import StorageConditions
from ..schedules._subjects import native_circuits
from ..support._summary import share_text, time_text
from ._axes import BARE, axes_or_new, finished

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BEST = {**BARE, "label": "best qubit of the device"}
_BELOW_POINT: dict[str, Any] = {"xytext": (5, -14), "textcoords": "offset points"}
# The idle times to plot, as multiples of the idle time that the circuits were trained for.
_IDLE_FACTORS = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0)
# The number of iterations that refine the qubits' positions in the drawing of a device.
_LAYOUT_STEPS = 200


def plot_tradeoff(circuits: TrainedCircuits, *, ax: Axes | None = None) -> Figure:
    """Plot the error against the share of shots kept, for a result of :func:`protect`.

    Returns:
        The Matplotlib figure that holds the axes.
    """
    ax = axes_or_new(ax)
    found = circuits.frontier or circuits.tradeoff
    if points := sorted({(100 * p.acceptance, 1 - p.fidelity) for p in found}):
        # Draw a staircase. To reach an acceptance between two points, one must use the circuits of
        # the point that keeps more shots.
        ax.step(*zip(*points, strict=True), "o-", where="pre", ms=4, label="best circuits found")
    ax.plot(100 * circuits.acceptance, circuits.infidelity, "*", ms=15, label="these circuits")
    ax.axhline(1 - circuits.device_bare_fidelity, **_BEST)
    ax.set_yscale("log")
    return finished(ax, "shots kept (%)", "simulated infidelity")


def plot_idle_time(
    circuits: TrainedCircuits, backend: BackendLike, *, ax: Axes | None = None
) -> Figure:
    """Plot the circuits' error at several idle times, without training them again.

    Each point is labelled with the share of shots kept.

    Returns:
        The Matplotlib figure that holds the axes.

    Raises:
        InputError: If the device lacks a qubit, a coupling or calibration data that the circuits
            need.
    """
    chip, ax = Chip(backend), axes_or_new(ax)
    times = [factor * circuits.duration for factor in _IDLE_FACTORS]
    pattern = native_circuits(circuits).pattern
    times = [time for time in times if pulses_fit(chip, circuits.qubits, time, pattern)]
    with without_warnings():  # Training has already issued the same warnings.
        scored = [circuits.evaluate(backend, duration=time) for time in times]
    ax.plot(times, [s.infidelity for s in scored], "o-", label="these circuits, and shots kept")
    ax.plot(times, [1 - s.device_bare_fidelity for s in scored], **_BEST)
    for s in scored:
        point = s.duration, s.infidelity
        ax.annotate(share_text(s.acceptance), point, fontsize="medium", **_BELOW_POINT)
    ax.set(xscale="log", yscale="log")
    ax.set_xticks(times, [time_text(time) for time in times])
    ax.set_xticks([], minor=True)
    ax.margins(x=0.18, y=0.12)
    return finished(ax, "idle time", "simulated infidelity")


def plot_chip(circuits: TrainedCircuits, backend: BackendLike, *, ax: Axes | None = None) -> Figure:
    """Draw the device's qubits, each shaded by its error as a bare qubit.

    The circuits' qubits and the device's best qubit are marked. The positions are computed from the
    couplings alone, so the picture may be rotated or mirrored relative to the real chip.

    Returns:
        The Matplotlib figure that holds the axes.

    Raises:
        InputError: If the device lacks one of the circuits' qubits.
    """
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LogNorm

    chip, ax = Chip(backend), axes_or_new(ax)
    if max(circuits.qubits) >= chip.num_qubits:
        raise InputError(f"The device has no qubit {max(circuits.qubits)}. Pass the circuits' own.")
    timed = [q for q in range(chip.num_qubits) if all(chip.stated_times(q))]
    shown = sorted({*timed, *(qubit for pair in chip.couplings for qubit in pair)})
    row = {qubit: position for position, qubit in enumerate(shown)}
    pairs = [(row[a], row[b]) for a, b in chip.couplings]
    all_coupled = len(pairs) == len(shown) * (len(shown) - 1) // 2
    places = _circle(len(shown)) if all_coupled else _layout(pairs, len(shown))
    if not all_coupled:
        ax.add_collection(LineCollection([places[list(p)] for p in pairs], colors="0.8", zorder=1))
    chosen = [row[qubit] for qubit in circuits.qubits]
    steps = (
        wires for part in (circuits.encoder, circuits.recovery) for _, wires in instructions(part)
    )
    used = [places[[chosen[wire] for wire in wires]] for wires in set(steps) if len(wires) == 2]
    ax.add_collection(LineCollection(used, colors="C3", linewidths=2.5, zorder=2))
    conditions = StorageConditions((chip,), circuits.duration, DeviceNoise())
    errors = [max(1 - conditions.best_bare_qubit([qubit])[1], 1e-12) for qubit in timed]
    shade = LogNorm(0.99 * min(errors), 1.01 * max(errors))
    size = float(np.clip(5000 / len(shown), 25, 200))
    x, y = places.T
    dots = [row[qubit] for qubit in timed]
    drawn = ax.scatter(x[dots], y[dots], size, errors, cmap="viridis_r", norm=shade, zorder=3)
    ax.figure.colorbar(drawn, ax=ax, label="infidelity of the bare qubit", shrink=0.8)
    marks = [(list(circuits.qubits), "o", "C3", "chosen")]
    if circuits.device_bare_qubit is not None:
        marks.append(([circuits.device_bare_qubit], "s", "k", "best"))
    for qubits, marker, colour, name in marks:
        on, label = [row[qubit] for qubit in qubits], f"{name}: {', '.join(map(str, qubits))}"
        ring = ax.scatter(x[on], y[on], 2.4 * size, "none", marker=marker, zorder=4, label=label)
        ring.set(edgecolor=colour, linewidth=1.5)
    ax.set_aspect("equal")
    ax.set_axis_off()
    ax.legend(
        fontsize="medium", loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False
    )
    return finished(ax, None, None)


def _circle(count: int) -> Array:
    angles = 2 * np.pi * np.arange(count) / count
    return np.stack([np.sin(angles), np.cos(angles)], axis=1)


def _layout(pairs: list[tuple[int, int]], count: int) -> Array:
    """Place the qubits in the plane, so that their distances approximate the graph distances.

    Classical multidimensional scaling gives the first positions, and stress majorisation refines
    them. The result has shape ``(count, 2)``.
    """
    wanted = rustworkx.distance_matrix(graph_of(pairs, count), null_value=np.inf)
    wanted[np.isinf(wanted)] = wanted[np.isfinite(wanted)].max() + 1
    np.fill_diagonal(wanted, 0)
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ wanted**2 @ centring / 2)
    places = vectors[:, :-3:-1] * np.sqrt(np.abs(values[:-3:-1]))
    weights = (1 - np.eye(count)) / np.maximum(wanted, 1) ** 2
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(_LAYOUT_STEPS):
        pull = weights * wanted / np.maximum(scipy.spatial.distance.cdist(places, places), 1e-9)
        places = inverse @ (np.diag(pull.sum(axis=1)) - pull) @ places
    return np.asarray(places)
