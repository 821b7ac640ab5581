"""The regimes and the lines of a model, which hold its terms."""

import dataclasses
from collections.abc import Callable
from typing import Any

from jaxruin.models.treaties import Treaty, listed

_HOLDERS = {"models": "regime", "lines": "line"}  # the fields that hold other models, and what each is called


def _holder(model: Any) -> str | None:
    return next((name for name in _HOLDERS if hasattr(model, name)), None)


def parts_of(model: Any) -> dict[str, Any]:
    """Each part by the start of its parameters' paths, such as "lines.0.". A plain model is at ""."""
    if (holder := _holder(model)) is None:
        return {"": model}
    return {
        f"{holder}.{number}.{prefix}": part
        for number, held in enumerate(getattr(model, holder))
        for prefix, part in parts_of(held).items()
    }


def part_name(prefix: str) -> str:
    """Such as "line 1"."""
    steps = prefix.split(".")
    pairs = zip(steps[:-1:2], steps[1::2], strict=True)
    return ", ".join(f"{_HOLDERS[holder]} {int(number) + 1}" for holder, number in pairs)


def with_each_part(model: Any, change: Callable[[Any], Any]) -> Any:
    """The model with every part changed."""
    if (holder := _holder(model)) is None:
        return change(model)
    return dataclasses.replace(
        model, **{holder: [with_each_part(held, change) for held in getattr(model, holder)]}
    )


def treaties_of(part: Any) -> tuple[Treaty, ...]:
    """Those of one part, in order."""
    return listed(getattr(part, "reinsurance", None))
