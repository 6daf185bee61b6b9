"""Search for a code under noise that nearly commutes with each qubit's Z, in some basis.

``CommutingPart`` builds a *model* of such noise that commutes exactly. Under the model, a fast
search in small subspaces, called *sectors*, is possible (see ``_sectors``). The best three codes of
that search are then optimised under the true noise. The alternative is the *plain search* of
``JointSearch``, which uses no model.

The model's *distance* is its relative difference from the true noise. It decides which search runs:

- Up to 0.003, the model's search runs, and its best infidelity serves as a prediction. If the best
  infidelity then reached under the true noise differs from that prediction by more than 1%, the
  plain search runs too.
- From 0.003 to 0.3, the plain search runs. On eight or more qubits the plain search can afford only
  a few starts, so the model's search runs as well.
- Above 0.3, only the plain search runs.

Measured channels usually need the plain search. For example, eight different five-qubit patches of
IBM Marrakesh have distances from 0.03 to 0.2. On those patches, the model's search alone gives
infidelities up to 9% higher than the plain search does.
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

# Up to this distance, the model equals the true noise apart from rounding.
_EXACT = 1e-10
# Up to this distance, the model's best codes are useful starts.
_USEFUL = 0.3
# The model is not trusted if the best infidelities under the model and under the true noise differ
# by more than this share.
_MISMATCH = 0.01
# A model whose distance exceeds `NEAR` is used only if there are at least this many qubits. On
# fewer qubits the plain search has enough starts, and a poor model seldom adds a better start.
_FEW_STARTS_FROM = 8


class NearSectorSearch(JointSearch):
    """Searches under the model, and then optimises the best codes under the true noise.

    If the plain search is needed too, it runs exactly as it would without the model.
    """

    def __init__(self, pool: OptimaPool, seed: int) -> None:
        super().__init__(pool, seed)
        self._seed, noise = seed, self._problem.ensemble
        is_dense = max(map(len, noise[0]._apart_from_zz()[0])) > noise.dimension
        if is_dense and (model := self._model) is not None and model.distance <= _EXACT:
            self._mean = [TurnedMap(model.whole, dagger(model.basis))]

    @staticmethod
    def suits(problem: DesignProblem) -> bool:
        """Whether a model can be built, and the problem's size and limits allow sectors.

        A problem that may reject shots does not qualify. Rejection removes the likely errors, so
        the fidelity then depends on the rare errors that the model omits.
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
        # Run the plain search with an empty pool of optima, so that the model's codes do not
        # influence its hops. Adding those codes afterwards can only improve the result.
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
        """Search under the model, and optimise its best few codes under the true noise.

        Return the lowest infidelity that was found under the model.
        """
        search = ModelSearch(self._optima, self._seed, model)
        try:
            search.run(known, restarts)
            self._optima.climb(self._mean, [found.encoding for found in search.results()])
        except (TimeUp, KeyboardInterrupt):
            self._optima.adopt(search.results())
            raise
        return 1 - search.results()[0].fidelity
