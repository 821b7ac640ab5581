"""Refusing a heavy tail where only a light one will do."""

import jax

from jaxruin.core.compiling import compiled
from jaxruin.core.results import require
from jaxruin.laws.base import Law
from jaxruin.models.base import Model


@compiled
def _has_mgf(claims: Law) -> jax.Array:
    return claims._mgf_limit() > 0


def require_light_tail(model: Model, needed_by: str, instead: str) -> None:
    """Raise `ValueError` if the claims are concrete and have no mgf to the right of 0."""
    require(
        _has_mgf(model.claims),
        lambda: (
            f"{needed_by} needs claims with a finite mgf, but {model.claims} has a heavy tail, under which "
            f"ruin comes by one large claim. Use {instead}, or cap the claims with Limited."
        ),
    )
