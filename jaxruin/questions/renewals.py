"""The renewal function."""

from typing import Any

import jax

from jaxruin.core.compiling import compiled_lazily, staged
from jaxruin.core.padding import over_padded
from jaxruin.core.parameters import EXTENDED_REAL, argument
from jaxruin.core.results import Solution, as_solution, checked, require_number
from jaxruin.laws.base import Law, expect_law
from jaxruin.methods.base import Method
from jaxruin.methods.renewal import expected_renewals
from jaxruin.questions.arguments import as_tolerance

_expected = compiled_lazily(expected_renewals)


@staged
def _renewals(law: Law, t: jax.Array, rtol: float) -> Solution:
    return as_solution(over_padded(lambda t: _expected(law, t, rtol), t))


def renewal_function(law: Law, t: Any, *, method: Method | None = None, full_output: bool = False) -> Any:
    """The expected number of renewals in (0, t], for independent waits that follow `law`.

    It solves V = F + F ∗ V. Waits of 0 count, except those that fall at time 0 itself.
    It jumps at sums of the law's atoms, and is least accurate next to them.
    """
    law = expect_law("law", law, "Gamma(shape=2.0, rate=1.0)")
    found = _renewals(law, argument("t", t, EXTENDED_REAL), as_tolerance(method, "renewal_function"))
    require_number(found.value, lambda: "renewal_function needs waits that are not always 0.")
    return checked(found, "renewal_function", full_output=full_output)
