"""What would stall an accelerator or lose digits there, read from the StableHLO of a lowered program."""

import functools
import math
import re
from dataclasses import dataclass, field

CAPITALS, MODELS = 2053, 2063
"""No table has these lengths, so an axis that has one is known by it."""
_MANY = range(CAPITALS, MODELS + 64)  # such an axis may have been padded
MOST_STEPS = 2048
"""In a loop of fixed length. The longest lattice has so many blocks."""
MOST_SCALAR_STEPS = 256
"""In one that computes no more than `_FEW` numbers at a time. A bisection takes fewer."""
_FEW = 8
_HUGE = 2**26  # bytes in one array of a model, beyond which `chunk_size` finds no room for a second model

_ARITHMETIC = re.compile(r"stablehlo\.(add|subtract|multiply|divide|dot_general|fft)\b")
_SHAPE = re.compile(r"tensor<((?:\d+x)*)")
_ARRAY = re.compile(r"tensor<((?:\d+x)+)(complex<)?\w*?(\d+)>")
_CALL = re.compile(r"\bcall @([^(]+)\(")
_PRODUCT = re.compile(r"stablehlo\.(dot_general|dot|convolution)\b")


@dataclass(eq=False)
class _Block:
    """A function or a loop: its lines, with those of the loops inside it."""

    indent: int
    lines: list[str] = field(default_factory=list)

    def fixed_steps(self):
        """The bound of a loop whose whole test is `counter < constant`, or None."""
        test = " ".join(self.lines[1:5])
        found = re.match(r" *cond \{ .* dense<(\d+)> .*compare +LT, %iterArg.*stablehlo\.return", test)
        return found and int(found[1])


def _blocks(text):
    functions, loops, inside = {}, [], []
    for line in text.splitlines():
        body = line.lstrip()
        indent = len(line) - len(body)
        if body == "}" and inside and indent == inside[-1].indent:
            inside.pop()
        elif body.startswith("func.func"):
            inside.append(_Block(indent))
            functions[re.search(r"@([^(]+)\(", body)[1]] = inside[-1]
        elif "stablehlo.while(" in body:
            inside.append(_Block(indent))
            loops.append(inside[-1])
        for block in inside:
            block.lines.append(line)
    return functions, loops


def _numbers(pattern, line):
    found = re.search(pattern, line)
    return [int(number) for number in re.findall(r"\d+", found[1])] if found else []


def _shapes(line):
    """Those of an operation's operands and results."""
    return [
        [int(size) for size in shape.split("x")[:-1]] for shape in _SHAPE.findall(line.rpartition(" : ")[2])
    ]


def _is_wide(line):
    return bool(_ARITHMETIC.search(line)) and max(map(math.prod, _shapes(line))) > _FEW


def _has_floats(line):
    """Reverse mode leaves loops that only copy the numbers of blocks, which have none."""
    return "f64>" in line or "f32>" in line


def _fills_a_device(line):
    for sizes, is_complex, bits in _ARRAY.findall(line):
        shape = [int(size) for size in sizes.split("x")[:-1]]
        if MODELS not in shape and math.prod(shape) * int(bits) / (4 if is_complex else 8) > _HUGE:
            return True
    return False


def _takes_one_of_many(line):
    """Whether an operation reads a single model or capital, at a place that is computed."""
    if "stablehlo.dynamic_slice" in line:
        whole, sizes = _shapes(line)[0], _numbers(r"sizes = \[(.*?)\]", line)
        axes = range(len(whole))
    elif "stablehlo.gather" in line:
        (whole, places, _), sizes = _shapes(line), _numbers(r"slice_sizes = array<i64(.*?)>", line)
        axes = _numbers(r"start_index_map = \[(.*?)\]", line)
        if math.prod(places) > len(axes):
            return False
    else:
        return False
    return any(whole[axis] in _MANY and sizes[axis] == 1 for axis in axes)


def slow_loops(text):
    """The loops with a step for each model or element.

    A loop of fixed length shows that in its length. One that tests for its end shows it by reading one model
    or capital at a time, which is no fault if that one fills the device.
    """
    functions, loops = _blocks(text)

    @functools.cache
    def holds(is_sought, block):
        called = (name for line in block.lines if "call @" in line for name in _CALL.findall(line))
        return any(map(is_sought, block.lines)) or any(holds(is_sought, functions[name]) for name in called)

    found = []
    for loop in loops:
        steps = loop.fixed_steps()
        if steps is None:
            if holds(_takes_one_of_many, loop) and not holds(_fills_a_device, loop):
                found.append("a while loop that takes one model or capital at a time")
        elif steps > MOST_STEPS or (
            steps > MOST_SCALAR_STEPS and holds(_has_floats, loop) and not holds(_is_wide, loop)
        ):
            found.append(f"a loop of {steps:,} steps")
    return found


def rough_products(text):
    """The products and convolutions that an accelerator may compute with fewer digits than their type has."""
    lines = (line for line in text.splitlines() if _PRODUCT.search(line))
    return [
        f"a product below the highest precision:{line.rpartition(' :')[2]}"
        for line in lines
        if line.count("HIGHEST") < 2
    ]


def faults(text):
    """All of both kinds, and any call back to the host."""
    callbacks = ["a callback"] if re.search(r"custom_call @\w*callback", text) else []
    return sorted({*slow_loops(text), *rough_products(text), *callbacks})
