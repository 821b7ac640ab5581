"""A JAX function evaluated in NumPy's arithmetic, which keeps subnormal numbers as a GPU does.

XLA flushes them to 0 on a CPU, and has no setting to prevent it.
"""

import jax
import numpy as np
from jax.extend.core import Literal
from scipy import special

_ELEMENTWISE = {
    **{
        name: getattr(np, name)
        for name in ["abs", "ceil", "exp", "exp2", "expm1", "floor", "log", "log1p", "sign", "sqrt", "square"]
    },
    **{"add": np.add, "add_any": np.add, "sub": np.subtract, "mul": np.multiply, "neg": np.negative},
    **{"max": np.maximum, "min": np.minimum, "pow": np.power, "erfc": special.erfc, "is_finite": np.isfinite},
    **{"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal},
    **{"eq": np.equal, "ne": np.not_equal, "and": np.bitwise_and, "or": np.bitwise_or, "not": np.invert},
    **dict.fromkeys(("convert_element_type", "stop_gradient", "copy"), np.asarray),
    "div": lambda x, y: x / y if x.dtype.kind in "fc" else np.trunc(x / y),
    "select_n": lambda which, *cases: np.choose(which.astype(int), cases),
}


def _broadcast(x, shape, broadcast_dimensions, **_):
    new = [axis for axis in range(len(shape)) if axis not in broadcast_dimensions]
    return np.broadcast_to(np.expand_dims(x, new), shape)


def _product(x, y, dimension_numbers, **_):
    (summed, shared), left, right = dimension_numbers, [*range(x.ndim)], [*range(x.ndim, x.ndim + y.ndim)]
    for one, other in (*zip(*summed, strict=True), *zip(*shared, strict=True)):
        right[other] = one
    free = [axis for axis in left + right if (axis in left) != (axis in right)]
    return np.einsum(x, left, y, right, [*shared[0], *free], optimize=True)


def _running_sum(x, axis, reverse):
    return np.flip(np.flip(x, axis).cumsum(axis), axis) if reverse else x.cumsum(axis)


# Those that only move numbers are here to save compiling them.
_WITH_SETTINGS = {
    "integer_pow": lambda x, y: x**y,
    "reduce_sum": lambda x, axes, **_: x.sum(tuple(axes)),
    "reduce_max": lambda x, axes, **_: x.max(tuple(axes)),
    "reduce_min": lambda x, axes, **_: x.min(tuple(axes)),
    "cumsum": _running_sum,
    "dot_general": _product,
    "broadcast_in_dim": _broadcast,
    "squeeze": lambda x, dimensions: x.squeeze(tuple(dimensions)),
    "reshape": lambda x, new_sizes, dimensions, **_: (x.transpose(dimensions) if dimensions else x).reshape(
        new_sizes
    ),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "slice": lambda x, start_indices, limit_indices, strides: x[
        tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))
    ],
}


def _while(*given, cond_jaxpr, cond_nconsts, body_jaxpr, body_nconsts):
    test, step, state = (
        given[:cond_nconsts],
        given[cond_nconsts:][:body_nconsts],
        given[cond_nconsts + body_nconsts :],
    )
    while (going := _run(cond_jaxpr, *test, *state)[0]).any():  # under vmap, one for each of the batch
        pairs = zip(_run(body_jaxpr, *step, *state), state, strict=True)
        state = [
            np.where(going.reshape(going.shape + (1,) * (new.ndim - going.ndim)), new, old)
            for new, old in pairs
        ]
    return state


def _scan(*given, **settings):
    # Versions of JAX name the counts differently, but in all of them the rows have one more axis.
    jaxpr, length, reverse = (settings[name] for name in ("jaxpr", "length", "reverse"))
    outputs = jax.eval_shape(lambda *parts: jax.lax.scan_p.bind(*parts, **settings), *given)
    num_carry, whole = (
        sum(len(np.shape(part)) == aval.ndim for part, aval in zip(parts, avals, strict=True))
        for parts, avals in ((outputs, jaxpr.out_avals), (given, jaxpr.in_avals))
    )
    num_consts = whole - num_carry
    fixed, state, rows = given[:num_consts], given[num_consts:][:num_carry], given[num_consts + num_carry :]
    found = [np.zeros((length, *aval.shape), aval.dtype) for aval in jaxpr.out_avals[num_carry:]]
    for at in range(length)[:: -1 if reverse else 1]:
        results = _run(jaxpr, *fixed, *state, *(part[at, ...] for part in rows))
        state = results[:num_carry]
        for table, row in zip(found, results[num_carry:], strict=True):
            table[at] = row
    return [*state, *found]


_CONTROL = {
    "while": _while,
    "scan": _scan,
    "cond": lambda which, *given, branches, **_: _run(branches[int(which)], *given),
    "custom_linear_solve": lambda *given, const_lengths, jaxprs: _run(
        jaxprs.solve, *given[sum(const_lengths[:2]) :][: const_lengths.solve], *given[sum(const_lengths) :]
    ),
    "custom_jvp_call": lambda *given, call_jaxpr, **_: _run(call_jaxpr, *given),
    "custom_vmap_call": lambda *given, call, **_: _run(call, *given),
    "closed_call": lambda *given, call_jaxpr: _run(call_jaxpr, *given),
    **dict.fromkeys(("jit", "remat2"), lambda *given, jaxpr, **_: _run(jaxpr, *given)),
}


def _apply(primitive, given, settings):
    if primitive.name in _CONTROL:
        return _CONTROL[primitive.name](*given, **settings)
    if primitive.name in _ELEMENTWISE:
        return [_ELEMENTWISE[primitive.name](*given)]
    if primitive.name in _WITH_SETTINGS:
        return [_WITH_SETTINGS[primitive.name](*given, **settings)]
    found = primitive.bind(*given, **settings)
    return found if primitive.multiple_results else [found]


def _run(traced, *arguments):
    program = getattr(traced, "jaxpr", traced)
    given = [*getattr(traced, "consts", ()), *arguments]
    values = dict(zip([*program.constvars, *program.invars], given, strict=True))

    def read(variable):
        value = variable.val if isinstance(variable, Literal) else values[variable]
        return np.asarray(value).astype(variable.aval.dtype, copy=False)

    for equation in program.eqns:
        found = _apply(equation.primitive, list(map(read, equation.invars)), equation.params)
        values.update(zip(equation.outvars, found, strict=True))
    return list(map(read, program.outvars))


def keeping_subnormals(function, *arguments):
    """`function` of pytrees of arrays. Operations that are not listed here, such as FFTs, still flush."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    with np.errstate(all="ignore"):
        return jax.tree.unflatten(jax.tree.structure(shapes), _run(traced, *jax.tree.leaves(arguments)))
