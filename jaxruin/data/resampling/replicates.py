"""Asking one question of a model on each of its resamples, in batches of bounded memory."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxruin.core.compiling import CARE, compiled, is_dynamic, staged
from jaxruin.core.programs import Care
from jaxruin.core.results import Solution, as_solution
from jaxruin.methods.auto import needs_backward
from jaxruin.methods.base import Method
from jaxruin.methods.requirements import least_capital
from jaxruin.methods.ruin import ruin
from jaxruin.models.base import Model, expect_model, structure_of
from jaxruin.solvers.estimate import either
from jaxruin.solvers.host import setting
from jaxruin.sweeps.progress import progress_bar

# Up to the first number of replicates, the quick stages that other questions use are the fastest way. Up to
# the second, the same stages optimised. Beyond it, a program of their own that solves a batch at once.
_FEW, _SOME = 32, 499
_BATCH = 16
_BATCH_POINTS = 2**19
"""A batch holds at most this many claims and capitals, unless one replicate has more."""
_KEPT_POINTS = 2**23  # 64 MB: resamples that take more are drawn again for each question

Draw = Callable[[np.random.Generator | None], Model]
"""The model on a resample or, given no generator, on the samples themselves."""


def care_for(count: int) -> Care:
    """How much compiling so many replicates deserve."""
    return Care.QUICK if count <= _FEW else Care.MIDDLING if count <= _SOME else Care.FULL


class Replicates:
    """A model and `count` resamples of it. Each answer has these along its first axis, the model first."""

    def __init__(self, draw: Draw, seed: np.ndarray, count: int, horizon: Any, method: Method) -> None:
        self._draw, self._seed, self._count, self._horizon = draw, seed, count, horizon
        self.method = method
        self._model, other = draw(None), draw(np.random.default_rng(seed))
        # Only the leaves that a resample changes are stacked, so that the amounts are sorted once a batch. A
        # law whose structure changes, as a table of SciPy's does, is passed whole and is never stacked.
        self._alike = len({jax.tree.structure(model) for model in (self._model, other)}) == 1
        self._varies = not self._alike or jax.tree.map(
            lambda own, drawn: is_dynamic(own) and own is not drawn, self._model, other
        )
        own, fixed = eqx.partition(self._model, self._varies)
        self._fixed = fixed if self._alike else None
        self._kept = list(self._drawn()) if (count + 1) * _size(own) <= _KEPT_POINTS else None

    def ruin(self, u: np.ndarray) -> Solution:
        """ψ at a vector of capitals."""
        return self._ask("Bootstrap", _ruin, _ruin_batch, u.size, lambda _: (u, self._horizon))

    def capital(self, target: Any) -> Solution:
        """The required capital. Each search starts from the model's own."""

        def arguments(first: Solution | None) -> tuple[Any, ...]:
            return target, self._horizon, np.float64(0.0 if first is None else first.value[0])

        return self._ask("Bootstrap of the capital", _capital, _capital_batch, 1, arguments)

    def _drawn(self) -> Iterator[Any]:
        generator = np.random.default_rng(self._seed)
        yield eqx.filter(self._model, self._varies)
        for _ in range(self._count):
            yield eqx.filter(self._draw(generator), self._varies)

    def _ask(
        self, title: str, one: Any, many: Any, points: int, arguments: Callable[[Solution | None], Any]
    ) -> Solution:
        count, drawn = self._count, self._drawn() if self._kept is None else iter(self._kept)
        # In a batch, the backward equation would be solved on all its meshes for every replicate.
        batched = (
            self._alike and count > _SOME and not needs_backward(expect_model(self._model), self._horizon)
        )
        size = min(max(_BATCH_POINTS // (_size(self._model) + points), 1), _BATCH) if batched else 1
        answers: list[Solution] = []
        with progress_bar(title, count) as update, setting(CARE, care_for(count)):
            while batch := list(itertools.islice(drawn, size)):
                question = self._fixed, self.method, *arguments(answers[0] if answers else None)
                if batched:
                    stack = jax.tree.map(
                        lambda *leaves: np.stack(leaves), *batch, *batch[:1] * (size - len(batch))
                    )
                    answers.append(jax.device_get(many(stack, *question)))
                else:
                    answers.append(
                        jax.tree.map(lambda part: np.asarray(part)[None], one(batch[0], *question))
                    )
                update(min(size * len(answers), count))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: count + 1], *answers)


def _size(tree: Any) -> int:
    return sum(np.size(leaf) for leaf in jax.tree.leaves(tree))


# The structure is declared anew for each resample, which prices any loading and reinsurance on it.


@staged
def _ruin(drawn: Any, fixed: Any, method: Method, u: jax.Array, horizon: Any) -> Solution:
    return as_solution(ruin(structure_of(eqx.combine(fixed, drawn)), u, horizon, method))


@staged
def _capital(drawn: Any, fixed: Any, method: Method, target: Any, horizon: Any, near: Any) -> Solution:
    structure = structure_of(eqx.combine(fixed, drawn))
    hopeless = horizon is None and structure.certain_ruin()
    capital = as_solution(least_capital(structure, target, horizon, method, near))
    return either(hopeless, Solution(np.inf, 0.0, True), capital)


@compiled
def _ruin_batch(drawn: Any, *question: Any) -> Solution:
    return jax.vmap(lambda one: _ruin(one, *question))(drawn)


@compiled
def _capital_batch(drawn: Any, *question: Any) -> Solution:
    return jax.vmap(lambda one: _capital(one, *question))(drawn)
