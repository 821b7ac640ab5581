"""What every model is: named parameters, and a declaration of its structure."""

import dataclasses
import functools
from typing import Any

from jaxruin.core.arrays import expect_type
from jaxruin.core.parameters import Parametrised
from jaxruin.laws.alias import unfolded
from jaxruin.models.structure import Structure


class Model(Parametrised):
    """An insurer's surplus over time."""

    def _structure(self) -> Structure:
        """The only hook of a model: where each of its fields belongs. Solvers see nothing else.

        It computes nothing outside a compiled stage, so that it is as cheap outside a trace as in one.
        """
        raise NotImplementedError


@functools.cache
def _unread_fields(kind: Any) -> list[str]:
    """The fields that were added below the class which declares the structure."""
    declarer = next(base for base in kind.__mro__ if "_structure" in vars(base))
    known = {field.name for field in dataclasses.fields(declarer)}
    return [field.name for field in dataclasses.fields(kind) if field.name not in known]


def expect_model(model: Any) -> Structure:
    """The declared structure of a question's first argument, which must be a model with no unread field."""
    expect_type("model", model, Model, "CramerLundberg(claims, loading=0.2)")
    if unread := _unread_fields(model.__class__):
        raise TypeError(
            f"{type(model).__name__} has fields that no solver reads: {', '.join(unread)}. The answer would "
            "ignore them. Write a function that builds one of jaxruin's own models from them."
        )
    try:
        return model._structure()
    except (TypeError, ValueError):
        _expect_one(model._valid())  # a structure that is computed fails on a stack, in JAX's words
        raise


def _expect_one(valid: Any) -> None:
    if valid.ndim:
        raise ValueError(
            f"model is a stack of models, of shape {valid.shape}, and a question takes one. "
            "Ask inside jax.vmap, as in jax.vmap(lambda model: ruin_probability(model, u))(models)."
        )


def structure_of(model: Model) -> Structure:
    """The structure for a solver, which also says whether traced parameters are `valid`."""
    model = unfolded(model)
    structure, valid = expect_model(model), model._valid()
    _expect_one(valid)
    return dataclasses.replace(structure, valid=valid)
