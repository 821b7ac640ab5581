"""The one way to tell that a function has changed: trace it, and compare a digest of its jaxpr."""

import hashlib
import re
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal

from jaxruin.core import hidden
from jaxruin.core.conversions import current_arrays
from jaxruin.core.display import is_displayed
from jaxruin.core.hidden import Opaque

_ORDERS = 3  # of custom derivatives that are followed: a Hessian, and one that a solver takes for itself
_INCOMPLETE = re.compile(r" at 0x[0-9a-fA-F]+|\.\.\.")  # a repr that gives an address, or leaves numbers out


class Fingerprint(NamedTuple):
    """What a computation does.

    Attributes:
        digest: Covers every operation, constant and custom derivative, but no names and no source locations.
            It is the same in every process with the same `software()` and `arithmetic()`.
        opaque: The Python objects in it, such as callbacks, whose insides the digest cannot cover.
    """

    digest: str
    opaque: tuple[Opaque, ...]


def without_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function under a `jax.jit`, which would go on giving what it read when it was first traced."""
    return (
        getattr(function, "__wrapped__", function) if isinstance(function, jax.stages.Wrapped) else function
    )


def trace(function: Callable[..., Any], *arguments: Any) -> tuple[ClosedJaxpr, Any]:
    """The jaxpr of what a function computes now, and the shapes of its outputs."""
    with current_arrays():  # and a new function, since JAX remembers the traces of one that it has met
        return jax.make_jaxpr(lambda *values: function(*values), return_shape=True)(*arguments)


class TracedFunction:
    """A function as it was when traced, equal to another when it computes the same.

    As a static argument or a cache key it therefore compiles just when it must. What cannot be inspected is
    equal to itself alone. Tracers that it closed over are left to the caller.
    """

    def __init__(self, closed: ClosedJaxpr, name: str = "") -> None:
        self.jaxpr, self.name = closed.jaxpr, name
        self._constants = [_frozen(constant) for constant in closed.consts]
        self.digest, self.opaque = fingerprint(closed.replace(consts=self._constants))

    def __call__(self, *arguments: Any, captured: Sequence[Any] = ()) -> list[jax.Array]:
        """Its outputs, with `captured` in the places of the tracers that it closed over."""
        given = iter(captured)
        constants = [next(given) if constant is None else constant for constant in self._constants]
        return jax.core.eval_jaxpr(self.jaxpr, constants, *arguments)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TracedFunction) and (self.digest, self.opaque) == (
            other.digest,
            other.opaque,
        )

    def __hash__(self) -> int:
        return hash(self.digest)


def _frozen(constant: Any) -> Any:
    """None for a tracer, and a copy of an array that its owner could write to."""
    if isinstance(constant, jax.core.Tracer):
        return None
    return constant if isinstance(constant, jax.Array) else np.array(constant)


_KNOWN: weakref.WeakKeyDictionary[Any, dict[int, Fingerprint]] = weakref.WeakKeyDictionary()


def fingerprint(closed: Any, orders: int = _ORDERS) -> Fingerprint:
    """The fingerprint of a jaxpr with its constants. Those of the jitted functions in it are remembered."""
    jaxpr = getattr(closed, "jaxpr", closed)
    known = _KNOWN.setdefault(jaxpr, {})
    if orders not in known:
        known[orders] = _operations(jaxpr, orders)
    digest, opaque = known[orders]
    constants = [
        None if value is None or isinstance(value, jax.core.Tracer) else _array(value)
        for value in getattr(closed, "consts", ())
    ]
    return Fingerprint(digest_of([digest, *constants]), opaque)


def _operations(jaxpr: Any, orders: int) -> Fingerprint:
    numbers: dict[Any, int] = {}
    opaque: list[Opaque] = []

    def variable(var: Any) -> str:
        if isinstance(var, Literal):
            return _array(var.val)
        shape, dtype = (getattr(var.aval, name, None) for name in ("shape", "dtype"))
        return f"{numbers.setdefault(var, len(numbers))} {shape} {dtype}"

    def setting(value: Any, operation: str, orders: int = orders) -> Any:
        if hasattr(value, "eqns"):
            inner = fingerprint(value, orders)
            opaque.extend(inner.opaque)
            return inner.digest
        if isinstance(value, tuple | list):
            return [setting(item, operation) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(str(setting(item, operation)) for item in value)
        if isinstance(value, np.ndarray | jax.Array):
            return _array(value)
        if isinstance(value, jax.tree_util.PyTreeDef):
            return None  # it arranges the values, and leaves them as they are
        if name := hidden.library_name(value):
            return name
        if callable(value) or is_displayed(value) or _INCOMPLETE.search(text := repr(value)):
            return opaque.append(Opaque(operation, value))
        return text

    lines: list[Any] = [variable(var) for var in (*jaxpr.constvars, *jaxpr.invars)]
    for equation in jaxpr.eqns:
        operation = equation.primitive.name
        settings = [(key, setting(value, operation)) for key, value in hidden.plain_settings(equation)]
        if orders and (rule := hidden.users_rule(equation)) is not None:
            settings.append(("rule", setting(rule, operation, orders - 1)))
        if hidden.is_namesake(equation.primitive):
            opaque.append(Opaque(operation, equation.primitive))
        lines += [operation, settings, [variable(var) for var in (*equation.invars, *equation.outvars)]]
    lines.append([variable(var) for var in jaxpr.outvars])
    return Fingerprint(digest_of(lines), tuple(opaque))


def _array(value: Any) -> str:
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    return f"{array.dtype.str} {array.shape} {hashlib.sha256(array.tobytes()).hexdigest()}"


def digest_of(parts: list[Any]) -> str:
    """A digest of strings, bytes and lists of them."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()
