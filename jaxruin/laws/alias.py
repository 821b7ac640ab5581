"""Laws that are another law under other parameters."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax

from jaxruin.laws.base import Law

T = TypeVar("T")


def forwarded(hook: str) -> Callable[..., Any]:
    """A hook of a law that is made of others: its `_from_parts` asks them the same, and uses the answers."""
    return lambda self, *args: self._from_parts(lambda law: getattr(law, hook)(*args))


class Alias(Law):
    """A law that leaves its work to the one that `_equivalent` builds."""

    def _equivalent(self) -> Law:
        raise NotImplementedError

    def _from_parts(self, question: Callable[[Law], Any]) -> Any:
        return question(self._equivalent())

    _sf = forwarded("_sf")
    _log_sf = forwarded("_log_sf")
    _cdf = forwarded("_cdf")
    _log_pdf = forwarded("_log_pdf")
    _at_hazard = forwarded("_at_hazard")
    _quantile = forwarded("_quantile")
    _mean = forwarded("_mean")
    _variance = forwarded("_variance")
    _moment = forwarded("_moment")
    _stop_loss = forwarded("_stop_loss")
    _layer = forwarded("_layer")
    _mgf = forwarded("_mgf")
    _mgf_limit = forwarded("_mgf_limit")
    _mgf_remainder = forwarded("_mgf_remainder")
    _phase_type = forwarded("_phase_type")
    _atoms = forwarded("_atoms")
    _landmarks = forwarded("_landmarks")
    _quadrature = forwarded("_quadrature")
    _sample = forwarded("_sample")
    _sample_equilibrium = forwarded("_sample_equilibrium")


class Deferred(Alias):
    """An alias whose equivalent takes work to build. A model has it built once for each question."""

    def kinks(self) -> jax.Array:
        """Those of the equivalent law."""
        return self._equivalent().kinks()

    _tail_landmarks = forwarded("_tail_landmarks")


def unfolded(tree: T) -> T:
    """A pytree with its equivalent in place of each `Deferred` law."""
    nodes, structure = jax.tree.flatten(tree, is_leaf=lambda node: isinstance(node, Deferred))
    if not any(isinstance(node, Deferred) for node in nodes):
        return tree
    built = (node._equivalent() if isinstance(node, Deferred) else node for node in nodes)
    return jax.tree.unflatten(structure, built)
