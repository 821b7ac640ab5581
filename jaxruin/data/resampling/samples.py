"""The samples that a model was built from, wherever they lie in it, and the model with others drawn."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxruin.core.arrays import brief, expect_type
from jaxruin.core.parameters import Parametrised
from jaxruin.data.caveats import caveat, check_tail
from jaxruin.data.fitting import Fit, Fits
from jaxruin.laws import Empirical, Law, Mixture, Spliced
from jaxruin.models.base import Model, expect_model


class _Source(NamedTuple):
    """A law that comes straight from the sample of this index: an `Empirical` one, or one of a `fit`."""

    law: Any
    sample: int
    fit: Fit | None


def as_fits(fit: Any) -> list[Fit]:
    """The fits in an argument that is none, one or a list. `Fits` stand for the one behind their `law`."""
    given = [] if fit is None else fit if isinstance(fit, list | tuple) else [fit]
    fits = [one.best if isinstance(one, Fits) else one for one in given]
    for one in fits:
        expect_type("fit", one, Fit, "fit(data).best")
    return [one for one, whole in zip(fits, given, strict=True) if one is whole or not one.rejected]


def _children(node: Any) -> tuple[list[Any], Any]:
    """The leaves of a model or a law, among which the laws, models and rules that it holds stay whole."""
    return jax.tree.flatten(node, is_leaf=lambda part: part is not node and isinstance(part, Parametrised))


def _parts(node: Any) -> list[Any]:
    return [child for child in _children(node)[0] if isinstance(child, Parametrised)]


def _lines(node: Any) -> list[Any]:
    """The models that hold laws themselves: the lines of a business, its regimes, or just the one."""
    parts = _parts(node)
    return (
        [node]
        if any(isinstance(part, Law) for part in parts)
        else [line for part in parts for line in _lines(part)]
    )


def _with(node: Any, **fields: Any) -> Any:
    """A copy with other fields, and without a constructor's checks, which would run for each resample."""
    changed = copy.copy(node)
    vars(changed).update(fields)
    return changed


class Samples:
    """The distinct samples in a model. Laws with the same amounts and weights share one."""

    def __init__(self, model: Model, fits: Sequence[Fit]) -> None:
        self._model, self._fits = model, fits
        self._samples: list[tuple[np.ndarray, np.ndarray]] = []  # the amounts and their weights
        self._sources: dict[int, _Source] = {}  # by the id of the law, which the model keeps alive
        self._search(model)
        for fit in fits:
            if not any(source.fit is fit for source in self._sources.values()):
                raise ValueError(
                    f"The model's claims must be fit.law or be built on it, since that is what each resample "
                    f"replaces, but the fitted {fit.name} law is nowhere in the model."
                )
        if not self._sources:
            raise ValueError(
                f"There is no sample to resample in {brief(model)}. Use Empirical(data) as the claims, "
                "or use fitted.law and pass fit=fitted."
            )

    def _search(self, node: Any) -> None:
        for law in _parts(node):
            fitted = (fit for fit in self._fits if _same(law, fit.law) or _same(law, fit.ground_up))
            if fit := next(fitted, None):
                self._sources[id(law)] = _Source(law, self._index(fit._seen.amounts, None), fit)
            elif isinstance(law, Empirical):
                self._sources[id(law)] = _Source(law, self._index(law.data, law.weights), None)
            else:
                self._search(law)
                if (
                    isinstance(law, Spliced)
                    and any(self._within(law.body))
                    and not any(self._within(law.tail))
                ):
                    caveat(
                        "Only the body of the spliced law is resampled, so the intervals leave out the doubt "
                        "about its tail. If that was fitted, pass the fit as fit=fitted."
                    )

    def _index(self, amounts: Any, weights: Any) -> int:
        sample = np.asarray(amounts), np.ones(np.size(amounts)) if weights is None else np.asarray(weights)
        for index, other in enumerate(self._samples):
            if all(map(np.array_equal, sample, other)):
                return index
        self._samples.append(sample)
        return len(self._samples) - 1

    def _within(self, law: Parametrised) -> Iterator[_Source]:
        if id(law) in self._sources:
            yield self._sources[id(law)]
        else:
            for part in _parts(law):
                yield from self._within(part)

    def expect_rates(self) -> None:
        """Refuse to vary a rate of claims that is not a number."""
        for line in _lines(self._model):
            if any(self._within(line)) and ((rate := getattr(line, "rate", None)) is None or callable(rate)):
                raise ValueError(
                    f"vary_rate needs a model with a rate that is a number, and this {type(line).__name__} "
                    "has none."
                )

    def model(self, generator: np.random.Generator | None, vary_rate: bool) -> Model:
        """The model on a resample of each sample or, with no `generator`, on the samples as they are.

        Its pytree structure is always the same, and a leaf that no resample changes is the model's own.
        """
        counts, factors = [], []
        for _, weights in self._samples:
            held = np.flatnonzero(weights)
            drawn = held if generator is None else held[generator.integers(held.size, size=held.size)]
            counts.append(np.bincount(drawn, minlength=weights.size).astype(float))
            factors.append(
                max(generator.poisson(held.size), 1) / held.size if generator and vary_rate else 1.0
            )
        refits = {
            fit: (fit.law, fit.ground_up) if generator is None else fit._resampled(counts[sample])
            for fit, sample in {(source.fit, source.sample) for source in self._sources.values()}
            if fit is not None
        }

        def redrawn(node: Any) -> tuple[Any, float | None]:
            """A part of the model, and the factor on the number of claims that come from it."""
            if source := self._sources.get(id(node)):
                if source.fit is not None:
                    recorded, ground_up = refits[source.fit]
                    return recorded if _same(node, source.fit.law) else ground_up, factors[source.sample]
                weights = self._samples[source.sample][1] * counts[source.sample]
                return _with(node, weights=weights / weights.sum()), factors[source.sample]
            leaves, tree = _children(node)
            parts = {at: redrawn(leaf) for at, leaf in enumerate(leaves) if isinstance(leaf, Parametrised)}
            node = tree.unflatten([parts[at][0] if at in parts else leaf for at, leaf in enumerate(leaves)])
            return _recounted(node, [factor for _, factor in parts.values()]) if vary_rate else (node, None)

        return redrawn(self._model)[0]

    def check_tails(self, capitals: np.ndarray) -> None:
        """Warn where ruin rests on claims beyond those seen, net of treaties, in the largest line."""
        exposed: list[tuple[float, Law | None, bool]] = []
        for law in (expect_model(line).claims for line in _lines(self._model)):
            if not any(self._within(law)) or (largest := self._largest(law)) == np.inf:
                continue  # the tail is that of a law which the user gave
            if any(source.fit for source in self._within(law)):
                exposed.append((largest, law, id(law) not in self._sources))
            elif self._largest(law, stretch=2.0) > largest:  # or else a limit hides the tail
                exposed.append((largest, None, id(law) not in self._sources))
        if exposed:
            largest, fitted, net = max(exposed, key=lambda line: line[0])
            check_tail(largest, capitals, fitted, net=net)

    def _largest(self, law: Law, stretch: float = 1.0) -> float:
        """The most that a claim costs if none exceeds `stretch` times the largest of its sample."""

        def as_seen(part: Any) -> Any:
            if (source := self._sources.get(id(part))) is None:
                return part
            amounts, weights = self._samples[source.sample]
            largest = amounts[weights > 0].max()
            return Empirical([amounts[weights > 0].min(), stretch * largest])

        seen = jax.tree.map(as_seen, law, is_leaf=lambda part: id(part) in self._sources)
        return float(seen.data[1] if id(law) in self._sources else seen.quantile(1.0))


def _same(law: Law, other: Law) -> bool:
    return law is other or (type(law) is type(other) and bool(eqx.tree_equal(law, other)))


def _recounted(node: Any, given: list[float | None]) -> tuple[Any, float | None]:
    """A law or a model whose parts each give so many times as many claims, and the factor on the whole.

    A part that has no count of its own to vary has None.
    """
    if all(factor is None for factor in given):
        return node, None
    factors = [1.0 if factor is None else factor for factor in given]
    if isinstance(node, Mixture):
        shares = node.weights * np.array(factors)
        return _with(node, weights=shares / shares.sum()), shares.sum() / node.weights.sum()
    if isinstance(node, Spliced):
        body, tail = (1 - node.tail_weight) * factors[0], node.tail_weight * factors[1]
        return _with(node, tail_weight=tail / (body + tail)), body + tail
    if isinstance(node, Law):
        return node, factors[0]
    return _with(node, rate=node.rate * factors[0]), None  # the claims are the first law of a model
