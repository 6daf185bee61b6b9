"""The joint search for noise that has sectors only approximately, or in another basis.

The search runs in the sectors of a model of the noise (``_commuting_part``), and then climbs from
the model's best three codes under the true noise. The model's distance decides how far to trust it:

- Up to 0.003, this replaces the plain search. But if the model's error for its best code is over 1%
  from the true error, the plain search runs too.
- Up to 0.3, the plain search always runs. From eight qubits on it has few starts, so the model's
  search runs as well.
- Above that, only the plain search runs.

Measured channels usually get no faster search. On eight five-qubit patches of IBM Marrakesh their
distance is 0.03 to 0.2, and the model alone gives errors up to 9% above the plain search's.
"""

from collections.abc import Sequence
from functools import cached_property

from ...core._linalg import Array, dagger
from ...core._maps import TurnedMap
from .._problem import DesignProblem
from ._commuting_part import NEAR, CommutingPart
from ._joint_search import JointSearch
from ._local_search import PERFECT
from ._model_search import ModelSearch
from ._optima import OptimaPool, TimeUp
from ._sector_search import allows_sectors, is_affordable

# The model's distances up to which it is the noise itself, and gives good starts.
_EXACT = 1e-10
_USEFUL = 0.3
# A near model has misled if it is off by this share of the best code's error.
_MISMATCH = 0.01
# On fewer qubits the plain search has enough starts, and a poor model seldom adds a better one.
_FEW_STARTS_FROM = 8


class NearSectorSearch(JointSearch):
    """Search the noise's commuting part in sectors, and climb on from there under the true noise.

    Where that part is a poor model, the plain search runs just as it would alone.
    """

    def __init__(self, pool: OptimaPool, seed: int) -> None:
        super().__init__(pool, seed)
        self._seed, noise = seed, self._problem.ensemble
        is_dense = max(map(len, noise[0]._apart_from_zz()[0])) > noise.dimension
        if is_dense and (model := self._model) is not None and model.distance <= _EXACT:
            self._mean = [TurnedMap(model.whole, dagger(model.basis))]

    @staticmethod
    def suits(problem: DesignProblem) -> bool:
        """Whether the problem has a commuting part, and room for its sectors.

        Rejection removes the likely errors, and what is left is what a model leaves out.
        """
        if problem.rejects:
            return False
        return allows_sectors(problem) and CommutingPart.exists(problem.ensemble)

    @cached_property
    def _model(self) -> CommutingPart | None:
        model = CommutingPart.of(self._problem.ensemble)
        return model if model and model.distance <= _USEFUL and is_affordable(model.noise) else None

    def _explore(self, known: Sequence[Array], restarts: int) -> None:
        model = self._model if allows_sectors(self._problem, restarts) else None
        if model is None or (model.distance > NEAR and model.noise.width < _FEW_STARTS_FROM):
            return super()._explore(known, restarts)
        expected = self._search_from_model(model, known, restarts)
        reached = 1 - self._optima.parents()[0].fidelity
        is_faithful = abs(reached - expected) <= _MISMATCH * expected + PERFECT
        if (model.distance <= NEAR and is_faithful) or self._optima.is_perfect:
            return self._polish(self._mean)
        # A pool of its own keeps the plain search on its course, so the model can only add to it.
        parents, self._optima = self._optima.parents(), self._optima.afresh()
        try:
            super()._explore(known, restarts)
        finally:
            self._optima.adopt(parents)
        if self.best is parents[0]:
            self._polish(self._mean)

    def _search_from_model(
        self, model: CommutingPart, known: Sequence[Array], restarts: int
    ) -> float:
        """Climb from the model's best few codes. Return the least error that the model gave."""
        search = ModelSearch(self._optima, self._seed, model)
        try:
            search.run(known, restarts)
            self._optima.climb(self._mean, [found.encoding for found in search.results()])
        except (TimeUp, KeyboardInterrupt):
            self._optima.adopt(search.results())
            raise
        return 1 - search.results()[0].fidelity
