"""The one way in which the library's functions are compiled.

Under the user's `jit`, `vmap` or `grad`, a function is simply jitted. A concrete call pays for no more than
its use deserves:

1. Its first calls are *quick*. A `staged` function runs in Python, on stages that many questions and laws
   share. Any other is one program, compiled without optimisation.
2. Once it is *hot*, it is compiled whole and with care, and has the speed that it has under `jit`.

Calls are counted and never timed, so a script gives the same bits every time it is run. A caller who knows
how much work is coming, such as a bootstrap, sets `CARE` instead.
"""

import contextvars
import functools
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np
from jax.extend.backend import register_backend_cache
from jax.extend.core import find_top_trace

from jaxruin.core.programs import Care, Program
from jaxruin.core.results import warn_user
from jaxruin.core.watching import Versions, flatten, inspected
from jaxruin.solvers.autodiff.rules import full_precision
from jaxruin.solvers.estimate import FIRST_EFFORT_ONLY
from jaxruin.solvers.host import hosting, on_host, setting

P = ParamSpec("P")
T = TypeVar("T")

HOT = 16
"""Calls with the same kinds and shapes of arguments, from which on they are taken to come from a loop."""
_HOT_STAGE = 256  # the same for a stage, which one question may call a dozen times
_LARGE_INPUT = 2**19  # numbers, on which quick code would lose more time running than it saved in compiling
_REMEMBERED = 2048  # kinds of call, as in JAX's own cache

CARE = contextvars.ContextVar[Care | None]("care", default=None)
"""Where it is set, it is the care of every program, and nothing turns hot."""

with jax.core.eval_context():
    _NO_TRACE = find_top_trace(())


class Static(float):
    """A number that is structure and not data, such as a tolerance that sizes a grid."""


def is_dynamic(leaf: Any) -> bool:
    """Arrays and floats are data. Integers, strings and functions are structure."""
    return isinstance(leaf, jax.Array | np.ndarray | np.generic | float) and not isinstance(leaf, Static)


class _Call(NamedTuple):
    """All of a call but its data, whose places in `fixed` hold None."""

    tree: Any
    fixed: tuple[Any, ...]
    first_effort_only: bool
    versions: Versions

    def arguments(self, data: list[Any]) -> tuple[Any, Any]:
        given = iter(data)
        return jax.tree.unflatten(
            self.tree, [next(given) if held is None else held[1] for held in self.fixed]
        )


class _Use:
    """How often a function has had one kind of call, and its programs for it, by their care and effort."""

    def __init__(self, *_: Any) -> None:
        self.calls = 0
        self.laborious = False
        self.programs: dict[tuple[Care, bool], Program] = {}


_IN_USE = contextvars.ContextVar[_Use | None]("in_use", default=None)
_use_of = functools.lru_cache(_REMEMBERED)(_Use)
register_backend_cache(_use_of, "jaxruin's programs")  # so that jax.clear_caches() frees them


class Compiled(Generic[P, T]):
    """`jax.jit` for arguments that mix data and structure, so that new numbers never compile again."""

    def __init__(
        self, function: Callable[P, T], *, staged: bool = False, refines: bool = False, heavy: bool = False
    ) -> None:
        def run(data: list[Any], call: _Call) -> T:
            args, kwargs = call.arguments(data)
            with full_precision(), hosting(False), setting(FIRST_EFFORT_ONLY, call.first_effort_only):
                return function(*args, **kwargs)

        run.__name__ = run.__qualname__ = function.__name__
        functools.update_wrapper(self, function)
        self._function, self._jitted = function, jax.jit(run, static_argnums=1)
        self._staged, self._refines, self._heavy = staged, refines, heavy

    def __reduce__(self) -> str:
        """It is pickled by name, as the function would be."""
        return self._function.__qualname__

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        """In a class it is a method, as the function would be."""
        return self if instance is None else functools.partial(self, instance)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> T:
        leaves, tree, watched = flatten((args, kwargs))
        if not watched:
            return self._dispatch(args, kwargs, leaves, tree, ())
        with inspected(watched) as versions:
            return self._dispatch(args, kwargs, leaves, tree, versions)

    def _dispatch(self, args: Any, kwargs: Any, leaves: list[Any], tree: Any, versions: Versions) -> T:
        x64 = jax.enable_x64.value
        if not x64:
            _warn_of_single_precision()
        data = [np.float64(leaf) if type(leaf) is float else leaf for leaf in leaves if is_dynamic(leaf)]
        fixed = tuple(None if is_dynamic(leaf) else (type(leaf), leaf) for leaf in leaves)
        call = _Call(tree, fixed, FIRST_EFFORT_ONLY.get(), versions)
        if not _is_plain(data):
            return _handed_back(self._traced(data, call))
        if self._staged and on_host():
            return self._function(*args, **kwargs)

        shapes = tuple(
            (part.shape, jax.dtypes.canonicalize_dtype(part.dtype, allow_extended_dtype=True))
            for part in data
        )
        settings = x64, jax.threefry_partitionable.value
        use, care = _use_of(self, call, shapes, settings), CARE.get()
        if care is None:
            use.calls += 1
            hot = use.calls >= (_HOT_STAGE if on_host() else HOT)
            large = sum(part.size for part in data) >= _LARGE_INPUT
            care = (
                Care.QUICK if use.laborious else Care.FULL if hot else Care.MIDDLING if large else Care.QUICK
            )
        elif self._staged:
            care = Care.QUICK  # the care goes to its stages
        elif self._heavy and care is Care.QUICK:
            care = Care.MIDDLING
        if self._staged and care is Care.QUICK and all(part.size for part in data):
            with setting(_IN_USE, use):
                return self._on_host(data, call)

        def run(first_effort_only: bool) -> T:
            if (choice := (care, first_effort_only)) not in use.programs:
                structs = [jax.ShapeDtypeStruct(*shape) for shape in shapes]
                identity = self._function, repr(shapes), settings
                use.programs[choice] = Program(
                    self._jitted,
                    structs,
                    call._replace(first_effort_only=first_effort_only),
                    identity,
                    care,
                )
            return _handed_back(use.programs[choice](data))

        if self._refines and care is not Care.FULL and not _has_nan(found := run(True)):
            return found
        return run(False)

    def _traced(self, data: list[Any], call: _Call) -> T:
        """Under `grad` with no `jit`, the values are there to show whether later efforts must be compiled."""
        lazy = (self._staged or self._refines) and not call.first_effort_only and _is_eager_derivative(data)
        if lazy and not _has_nan(found := self._jitted(data, call._replace(first_effort_only=True))):
            return found
        return self._jitted(data, call)

    def _on_host(self, data: list[Any], call: _Call) -> T:
        with hosting(True):
            args, kwargs = call.arguments([part if _is_key(part) else _as_numpy(part) for part in data])
            found = jax.tree.map(_as_numpy, self._function(*args, **kwargs))
        return jax.device_put(found)


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """A function as one program."""
    return Compiled(function)


def compiled_carefully(function: Callable[P, T]) -> Callable[P, T]:
    """The same for a function that runs for longer than it compiles, or must always give the same bits."""
    program = Compiled(function)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        with setting(CARE, Care.FULL):
            return program(*args, **kwargs)

    return call


def compiled_heavy(function: Callable[P, T]) -> Callable[P, T]:
    """A stage that is most of the work of its question. For a caller who sets `CARE`, it is never quick."""
    return Compiled(function, heavy=True)


def compiled_lazily(function: Callable[P, T]) -> Callable[P, T]:
    """One program for a function that may `refine`. Its finer grids are compiled once a call needs them."""
    return Compiled(function, refines=True)


def staged(function: Callable[P, T]) -> Callable[P, T]:
    """A function that only steers: it computes with `xp`, and with functions that are compiled themselves."""
    return Compiled(function, staged=True)


def stay_staged() -> None:
    """Keep the staged call that is running from turning hot: its stages cost far more than calling them."""
    if (use := _IN_USE.get()) is not None:
        use.laborious = True


def _value(part: Any) -> Any:
    """An array, or what a tracer stands for, or None if that is not known yet."""
    return part.to_concrete_value() if isinstance(part, jax.core.Tracer) else part


def _is_eager_derivative(data: list[Any]) -> bool:
    tracers = [part for part in data if isinstance(part, jax.core.Tracer)]
    return bool(tracers) and all(_value(part) is not None for part in tracers)


def _has_nan(found: Any) -> bool:
    """Or may have, for all that is known."""
    return any(value is None or np.isnan(value).any() for value in map(_value, jax.tree.leaves(found)))


def _is_plain(data: list[Any]) -> bool:
    """Whether a call is outside any trace, and leaves JAX no placement or debugging to attend to."""
    return (
        find_top_trace(()) is _NO_TRACE
        and not jax.config.jax_disable_jit  # type: ignore[attr-defined]
        and not (jax.debug_nans.value or jax.debug_infs.value)
        and jax.default_device.value is None
        and jax.sharding.get_abstract_mesh().empty
        and not any(isinstance(part, jax.core.Tracer) or getattr(part, "committed", False) for part in data)
    )


def _is_key(part: Any) -> bool:
    return jax.dtypes.issubdtype(part.dtype, jax.dtypes.prng_key)


def _as_numpy(part: Any) -> np.ndarray:
    """A copy on the host, as a stage would see it: in JAX's precision, and with no subnormal numbers."""
    array = np.asarray(part)
    array = array.astype(jax.dtypes.canonicalize_dtype(array.dtype))
    if array.dtype.kind == "f":
        array[np.abs(array) < np.finfo(array.dtype).tiny] *= 0
    return array


def _handed_back(found: T) -> T:
    return jax.tree.map(np.asarray, found) if on_host() else found


@functools.cache
def _warn_of_single_precision() -> None:
    warn_user(
        "JAX is computing in float32, where jaxruin gives about three digits. For six or more, add "
        'jax.config.update("jax_enable_x64", True) at the start of your program.',
        UserWarning,
    )
