"""Every figure for one horizon: the required capital, and ψ at the capitals around it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxruin.core.results import Solution, warn_user
from jaxruin.methods.auto import Auto
from jaxruin.methods.base import Method
from jaxruin.models.base import Model
from jaxruin.questions.arguments import explain_nan
from jaxruin.questions.requirements import required_capital, required_premium
from jaxruin.questions.ruin import solve
from jaxruin.reports.sensitivities import Sensitivity, ruin_with_sensitivities
from jaxruin.reports.study import Study

ROUGHLY = Auto(rtol=1e-3)
"""Enough for a picture or an interval. It spares a costly model its finer meshes."""

_ROUND_STEPS = (1.0, 2.0, 5.0)
_STEPS_TO_ANSWER = 4  # at least: a table of two steps each way then starts at half the answer or more
_CURVE_POINTS = 33
_CURVE_FROM = 0.2  # of its end, unless the table starts lower. Capitals near 0 would take more inversions
_BEYOND_TABLE = 1.1  # how far the curve runs past the largest capital
_FEW_REPLICATES = 100  # below which each end of a 95% interval rests on one or two of them
_COSTLY_PREMIUMS = 1  # capitals: each takes a search of about eight solutions


class Range(NamedTuple):
    """A bootstrap interval."""

    lower: float
    upper: float
    standard_error: float


class Requirement(NamedTuple):
    """A required capital. Where none is enough it is infinite, and `cause` says why."""

    value: float
    error: float
    ok: bool
    cause: str = ""


@dataclass
class Row:
    """The figures at one capital. One that does not apply, or was not asked for, is None."""

    ruin: Solution
    sensitivities: dict[str, Sensitivity]
    gross: float | None = None
    interval: Range | None = None
    premium: float | None = None


class Curve(NamedTuple):
    """ψ for a picture."""

    u: np.ndarray
    net: np.ndarray
    gross: np.ndarray | None


class Band(NamedTuple):
    """Intervals for ψ along the curve."""

    lower: np.ndarray
    upper: np.ndarray


@dataclass
class Outlook:
    """The answers within one horizon.

    Attributes:
        horizon: The time within which ruin counts, or None.
        method: That of ψ.
        required: The capital that meets the target, if there is one.
        gross_required: The same without reinsurance.
        capitals: Those to tabulate.
        rows: By capital, for these, the study's untabulated ones and the required one.
        curve: For the web page.
        replicates: The number in the bootstrap, which gives the rest.
        capital_range: The interval for the required capital.
        averaged_capital: The one that meets the target on average over the replicates.
        band: The intervals along the curve.
    """

    horizon: float | None
    method: Method
    required: Requirement | None = None
    gross_required: Requirement | None = None
    capitals: tuple[float, ...] = ()
    rows: dict[float, Row] = field(default_factory=dict)
    curve: Curve | None = None
    replicates: int = 0
    capital_range: Range | None = None
    averaged_capital: float | None = None
    band: Band | None = None

    @property
    def answer(self) -> float | None:
        """The required capital, if it is positive and finite."""
        return self.required.value if self.required and 0 < self.required.value < math.inf else None

    @property
    def has_few_replicates(self) -> bool:
        """Whether the bootstrap's own noise is a good part of the interval."""
        return 0 < self.replicates < _FEW_REPLICATES

    @property
    def focus(self) -> float:
        """The one capital at which to show what depends on it."""
        return self.answer or max(self.capitals)


def round_capitals(answer: float, *, whole: bool = False) -> tuple[float, ...]:
    """Five round capitals, evenly spaced, with the answer near the middle."""
    most = max(answer / _STEPS_TO_ANSWER, float(whole))
    power = 10.0 ** math.floor(math.log10(most))
    step = max((size * power for size in _ROUND_STEPS if size * power <= most), default=power)
    middle = max(round(answer / step), 2)
    return tuple(float(f"{steps * step:.3g}") for steps in range(middle - 2, middle + 3))


def claim_sized_capitals(mean: float) -> tuple[float, ...]:
    """About 1, 10 and 100 mean claims."""
    return tuple(float(f"{mean * times:.0e}") for times in (1, 10, 100))


def _unless_none_is_enough(question: Callable[..., Solution], *args: Any, **options: Any) -> Requirement:
    try:
        return Requirement(*(part.item() for part in question(*args, **options, full_output=True)))
    except ValueError as error:
        if not (cause := str(error).partition(f"{question.__name__} does not exist: ")[2]):
            raise
        return Requirement(math.inf, math.nan, True, cause)


def capital_for(study: Study, model: Model, outlook: Outlook, whose: str = "") -> Requirement:
    """The capital that this or a related model needs for the study's target."""
    found = _unless_none_is_enough(
        required_capital, model, study.aim, horizon=outlook.horizon, method=outlook.method
    )
    if not found.ok and not outlook.method._simulates:
        warn_user(
            f"The capital needed {study.units.within(outlook.horizon)}{whose} missed the calculation's "
            f"tolerance. Its numerical error is about {study.units.money(found.error, 2)}."
        )
    return found


def ruin_at(study: Study, model: Model, u: Any, outlook: Outlook, whose: str = "") -> Solution:
    """ψ for this or a related model."""
    found = jax.device_get(solve(model, u, horizon=outlook.horizon, method=outlook.method))
    return _vetted(study, model, u, found, outlook, whose)


def _vetted(study: Study, model: Model, u: Any, found: Solution, outlook: Outlook, whose: str) -> Solution:
    explain_nan(model, found.value, outlook.horizon)
    if not found.ok.all() and not outlook.method._simulates:
        missed = np.asarray(u)[~found.ok]
        warn_user(
            f"The probability of ruin {study.units.within(outlook.horizon)}{whose} missed its tolerance at "
            f"{missed.size} of {found.ok.size} capitals, from {study.units.money(missed.min())}. Its "
            f"numerical error is up to {np.max(found.error[~found.ok]):.1e}."
        )
    return found


def outlook_for(study: Study, horizon: float | None, *, in_full: bool) -> Outlook:
    """All but the bootstrap. The sensitivities and the premiums are only found `in_full`."""
    model, structure, outlook = study.model, study.structure, Outlook(horizon, study.method_for(horizon))
    if study.aim is not None:
        outlook.required = capital_for(study, model, outlook)
        if study.gross is not None:
            outlook.gross_required = capital_for(study, study.gross, outlook, " without reinsurance")
    outlook.capitals = study.capitals or (
        round_capitals(outlook.answer, whole=structure.discrete_time)
        if outlook.answer
        else claim_sized_capitals(1.0 if structure.discrete_time else float(structure.money_scale()))
    )
    u = np.array([*dict.fromkeys([*outlook.capitals, *study.untabulated, outlook.focus])])
    in_full = in_full and not (outlook.method._simulates or structure.discrete_time)
    if in_full:
        psi, slopes = ruin_with_sensitivities(study, u, horizon, outlook.method)
        _vetted(study, model, u, psi, outlook, "")
    else:
        psi, slopes = ruin_at(study, model, u, outlook), {}
    gross = None if study.gross is None else ruin_at(study, study.gross, u, outlook, " without reinsurance")
    for at, capital in enumerate(u.tolist()):
        outlook.rows[capital] = Row(
            Solution(*(part[at].item() for part in psi)),
            {
                key: Sensitivity(one.derivative[at], one.elasticity[at], one.label)
                for key, one in slopes.items()
            },
            None if gross is None else float(gross.value[at]),
        )
    if study.for_page:
        outlook.curve = _curve(study, outlook)
        if in_full and study.aim is not None and _has_one_price(study):
            _add_premiums(study, outlook)
    return outlook


def _curve(study: Study, outlook: Outlook) -> Curve:
    reach = _BEYOND_TABLE * max(*outlook.capitals, outlook.focus) or 10 * float(study.structure.money_scale())
    u = np.linspace(min(_CURVE_FROM * reach, *outlook.capitals, outlook.focus), reach, _CURVE_POINTS)
    if study.structure.discrete_time:
        u = np.unique(u.round())

    method = ROUGHLY if study.method is None and study.is_costly(outlook.horizon) else outlook.method

    def values(model: Model) -> np.ndarray:  # a picture shows far fewer digits than the tolerance
        return np.asarray(solve(model, u, horizon=outlook.horizon, method=method).value)

    return Curve(u, values(study.model), None if study.gross is None else values(study.gross))


def _has_one_price(study: Study) -> bool:
    """Whether the premium is one constant, so that a required premium can be set beside it."""
    structure = study.structure
    if structure.regimes or structure.dual or structure.has_rule:
        return False
    if (terms := structure.accounts) is None:
        return True
    follows_inflation = terms.loading is not None and terms.inflation is not None
    varies = any(map(callable, (terms.premium, terms.loading, terms.rate)))
    return terms.demand is None and not (follows_inflation or varies)


def _add_premiums(study: Study, outlook: Outlook) -> None:
    capitals = [*dict.fromkeys([*outlook.capitals, *study.untabulated])]
    if study.is_costly(outlook.horizon):  # the nearest that fall short, or else the nearest
        focus = outlook.focus
        capitals = sorted(outlook.capitals, key=lambda u: (u > focus, abs(u - focus)))[:_COSTLY_PREMIUMS]
    try:
        found = required_premium(
            study.model, capitals, study.aim, horizon=outlook.horizon, method=outlook.method, full_output=True
        )
    except ValueError:  # no premium is enough, as under a barrier. The model itself was answered above
        return
    for capital, premium in zip(capitals, found.value.tolist(), strict=True):
        outlook.rows[capital].premium = premium
    if not np.all(found.ok):
        warn_user(
            f"A required premium missed its tolerance, by up to {study.units.money(np.max(found.error), 2)}."
        )
