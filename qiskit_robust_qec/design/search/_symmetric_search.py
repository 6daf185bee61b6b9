"""The joint search for symmetric codes, whose climbs are long: a race that halves its field."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core._linalg import Array, real_if_possible
from ...core._maps import NoiseMap
from ._local_search import LocalOptimum
from ._optima import LARGEST_GENERATION, ROUGH, OptimaPool
from ._starts import fresh, shaken

# Above this many qubits, complex codes would take too long.
_COMPLEX_UP_TO = 32


def race(
    pool: OptimaPool,
    rng: np.random.Generator,
    members: Sequence[NoiseMap],
    known: Sequence[Array],
    restarts: int,
) -> None:
    """Climb from every start. Then the better half goes on for twice as long, and so on."""
    shape, real = known[0].shape, pool.problem.symmetric_qubits > _COMPLEX_UP_TO
    exact = [real_if_possible(code) for code in known]  # An earlier search goes on from these.
    given = [*exact, *(shaken(rng, code, 0.1, real=real) for code in exact)]
    drawn = (fresh(rng, shape, real=real or turn % 2 == 0) for turn in range(restarts))
    starts, runners = itertools.chain(given, drawn), list[LocalOptimum]()
    slope, steps = ROUGH
    while not pool.is_perfect and (heat := list(itertools.islice(starts, LARGEST_GENERATION))):
        runners += pool.run([replace(pool.task(members, start), rival=0.0) for start in heat])
        runners = sorted(runners, key=lambda found: -found.fidelity)[: 2 * LARGEST_GENERATION]
    while len(runners) > 1:
        runners.sort(key=lambda found: -found.fidelity)
        runners, steps = runners[: len(runners) // 2], 2 * steps
        tasks = [
            replace(
                pool.task(members, found.encoding, (slope, steps)), factor=found.factor, rival=0.0
            )
            for found in runners
            if found.stop_reason == "max_iterations"
        ]
        runners = [found for found in runners if found.stop_reason != "max_iterations"]
        runners += pool.run(tasks)
