"""What a report opens with: one sentence, the figures behind it, and what qualifies them."""

import math

from jaxruin.reports.analysis import Analysis
from jaxruin.reports.names import law_name
from jaxruin.reports.outlook import Outlook, Requirement
from jaxruin.reports.study import Study
from jaxruin.reports.units import chance, odds, share

_GIVEN_DIGITS = 6


def target_in_words(target: float) -> str:
    """As "0.5% (1 in 200)"."""
    return _with_odds(share(target, _GIVEN_DIGITS), target)


def _with_odds(text: str, probability: float) -> str:
    return f"{text} ({odds(probability)})" if odds(probability) else text


def _in_a_list(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


def _needed(study: Study, required: Requirement) -> str:
    return (
        "no capital is enough"
        if required.value == math.inf
        else f"it takes {study.units.money(required.value)}"
    )


def sentence(analysis: Analysis) -> str:
    """The conclusion."""
    study, units, main = analysis.study, analysis.study.units, analysis.main
    within, others = units.within(main.horizon), [one for one in analysis.by_horizon if one is not main]
    if study.aim is None or main.required is None:
        least, most = min(study.capitals), max(study.capitals)
        low, high = (main.rows[capital].ruin.value for capital in (least, most))
        rest = [f"{units.within(one.horizon)} it is {chance(one.rows[most].ruin.value)}" for one in others]
        opening = (
            f"With a capital of {units.given(most)}, the probability of ruin {within} is "
            f"{_with_odds(chance(high), high)}"
        )
        if least < most and not others and chance(low) != chance(high):
            opening += f", against {chance(low)} with {units.given(least)}"
    else:
        required, aim = main.required, f"the probability of ruin {within} to {target_in_words(study.aim)}"
        rest = [
            f"{units.within(one.horizon)} {_needed(study, one.required)}" for one in others if one.required
        ]
        if required.value == math.inf:
            opening = f"No capital is enough to keep {aim}"
        elif required.value == 0:
            opening = f"No starting capital is needed to keep {aim}"
        elif len(set(study.capitals)) == 1:
            held = study.capitals[0]
            verdict = "is enough" if held >= required.value else "is not enough"
            is_close = units.money(held) == units.money(required.value)  # so that rounding would hide the gap
            needed = units.money(required.value, _GIVEN_DIGITS) if is_close else units.money(required.value)
            opening = f"A capital of {units.given(held)} {verdict}: it takes {needed} to keep {aim}"
        else:
            opening = f"A capital of {units.money(required.value)} is needed to keep {aim}"
    return f"{opening}; {_in_a_list(rest)}." if rest else f"{opening}."


def headline_figures(analysis: Analysis) -> list[tuple[str, str]]:
    """Up to three, each with its caption."""
    study, units, main, budget = analysis.study, analysis.study.units, analysis.main, analysis.budget
    found = []
    if main.answer is not None:
        net = ", net of reinsurance" * bool(study.treaties)
        span = "for the long run" if main.horizon is None else f"over {units.duration(main.horizon)}"
        found.append((units.money(main.answer), f"capital needed {span}{net}"))
    if study.capitals:
        held = max(study.capitals)
        caption = f"probability of ruin {units.within(main.horizon)}, from a capital of {units.given(held)}"
        found.append((chance(main.rows[held].ruin.value), caption))
    elif (
        main.answer
        and main.averaged_capital
        and main.averaged_capital < math.inf
        and not main.has_few_replicates
    ):
        found.append(
            (units.money(main.averaged_capital), "capital needed, allowing for error in the estimates")
        )
    if budget is not None and study.has_rate and math.isfinite(budget.profit):
        outcome = "profit" if budget.profit >= 0 else "loss"
        when = "" if study.structure.has_flat_income else " at the start"
        caption = f"expected {outcome} {units.per_time}{when}, on a premium of {units.money(budget.premium)}"
        found.append((units.money(abs(budget.profit)), caption))
    return found


def key_points(analysis: Analysis) -> list[str]:
    """Sentences that a reader of the conclusion should see too."""
    study, main = analysis.study, analysis.main
    points = [_hopeless(main), _uncertainty(study, main), _reinsurance(analysis), _choice_of_law(analysis)]
    if study.target is None and study.aim is not None:
        points.append(f"No target was given, so the usual one of {target_in_words(study.aim)} stands in.")
    return [point for point in points if point]


def _hopeless(main: Outlook) -> str:
    cause = main.required.cause if main.required else ""
    return cause[:1].upper() + cause[1:].replace("ψ", "the probability of ruin")


def _uncertainty(study: Study, main: Outlook) -> str:
    units, interval, averaged = study.units, main.rows[main.focus].interval, main.averaged_capital
    rough = (
        f" These figures are rough, as they come from {main.replicates} resamples." * main.has_few_replicates
    )
    opening, level = "Another sample of claims could have put", f"({share(study.level)} interval)"
    if main.answer is None or (capitals := main.capital_range) is None:
        if interval is None or chance(interval.lower) == chance(interval.upper):
            return ""
        return (
            f"{opening} the probability of ruin at {units.given(main.focus)} anywhere from "
            f"{chance(interval.lower)} to {chance(interval.upper)} {level}.{rough}"
        )
    upper = "no finite amount" if capitals.upper == math.inf else units.money(capitals.upper)
    found = f"{opening} the capital anywhere from {units.money(capitals.lower)} to {upper} {level}."
    if averaged is None:
        return found + rough
    needed = _needed(study, Requirement(averaged, 0.0, True))
    return f"{found} To meet the target on average over all of them, {needed}.{rough}"


def _reinsurance(analysis: Analysis) -> str:
    study, units, main, budget = analysis.study, analysis.study.units, analysis.main, analysis.budget
    if study.gross is None:
        return ""
    if main.gross_required is not None:
        found = f"Without the reinsurance {_needed(study, main.gross_required)}."
    else:
        gross = chance(main.rows[main.focus].gross or 0.0)
        found = f"Without the reinsurance the probability of ruin at {units.given(main.focus)} is {gross}."
    if budget is None or not (cost := budget.cover - budget.recoveries) > 0:
        return found
    per = units.per_time if study.has_rate else "a claim"
    return f"{found} The cover costs {units.money(cost)} {per} more than it is expected to recover."


def _choice_of_law(analysis: Analysis) -> str:
    if not (alternatives := analysis.alternatives) or alternatives[0].capital is None:
        return ""
    allowed = alternatives[1:] if analysis.study.is_rejected else alternatives
    ranked, money = sorted(allowed, key=lambda one: one.capital or 0.0), analysis.study.units.money
    least, most = (f"{money(one.capital or 0.0)} ({law_name(one.name)})" for one in (ranked[0], ranked[-1]))
    if ranked[0].capital == ranked[-1].capital:
        return ""
    left_out = len(analysis.laws_left_out)
    laws = f"{len(allowed)} of the {len(allowed) + left_out}" if left_out else "the"
    return f"Across {laws} laws of claim size that the data allow, the capital runs from {least} to {most}."
