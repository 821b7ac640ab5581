"""The sections that answer a board's questions. One that does not apply has no blocks."""

import math
from collections.abc import Callable
from functools import partial

from jaxruin.reports.analysis import Analysis
from jaxruin.reports.blocks import Block, Note, Section, Table
from jaxruin.reports.names import capitalised, law_name
from jaxruin.reports.outlook import Outlook, Range, Requirement
from jaxruin.reports.parts import parts_of
from jaxruin.reports.sections.conclusion import target_in_words
from jaxruin.reports.sensitivities import CAPITAL, Sensitivity
from jaxruin.reports.units import chance, odds, share

_HIGHEST_LOADING = 1.0  # that is worth quoting, unless the present one is over half of it
_MOST_COLUMNS = 3  # of sensitivities, one for each capital
_STEEP = 20.0  # an elasticity at which the effect of a whole 1% is a tenth off the slope


def _between(interval: Range | None, words: Callable[[float], str]) -> str:
    return "" if interval is None else " to ".join(dict.fromkeys(map(words, interval[:2])))


def capital(analysis: Analysis) -> Section:
    """The required capital for each horizon."""
    study, money, outlooks = analysis.study, analysis.money, analysis.by_horizon
    if study.aim is None:
        return Section("target", "", [])

    def needed(required: Requirement | None) -> str:
        return money.estimate(None if required is None else required.value)

    def end(capital: float) -> str:
        return "no limit" if capital == math.inf else money.estimate(capital, 3)

    lines = {
        "Gross of reinsurance": [needed(one.gross_required) for one in outlooks],
        "Net of reinsurance" if study.treaties else "Capital needed": [
            needed(one.required) for one in outlooks
        ],
        f"Its {share(study.level)} interval": [_between(one.capital_range, end) for one in outlooks],
        "Allowing for estimation error": [money.estimate(one.averaged_capital, 3) for one in outlooks],
    }
    rows = [[name, *(cell or "–" for cell in cells)] for name, cells in lines.items() if any(cells)]
    header = [money.name, *(capitalised(study.units.within(one.horizon)) for one in outlooks)]
    blocks: list[Block] = [Table(header, rows, (0,), (1 if study.treaties else 0,))]
    if analysis.main.capital_range is not None:
        note = (
            "The interval shows how far another sample of claims could have moved the capital. The last "
            "line is the one capital that meets the target on average over such samples."
        )
        if analysis.main.has_few_replicates:
            note += f" With only {analysis.main.replicates} resamples, another draw can move both a long way."
        if not all(one.replicates for one in outlooks):
            note += " To save time, they are not found for every horizon."
        blocks.append(Note(note))
    return Section("target", f"Capital for a probability of ruin of {target_in_words(study.aim)}", blocks)


def ruin(analysis: Analysis, outlook: Outlook) -> Section:
    """ψ by capital, with the required one in its place."""
    study, units, money = analysis.study, analysis.study.units, analysis.money
    shown = {capital: money.given(capital) for capital in outlook.capitals}
    if (answer := outlook.answer) is not None:
        shown = {capital: text for capital, text in shown.items() if text != money.estimate(answer)}
        shown[answer] = money.estimate(answer)
    capitals = sorted(shown)
    rows, is_reinsured = [outlook.rows[capital] for capital in capitals], study.gross is not None
    table = Table.of_columns(
        {
            money.heading("Starting capital"): [shown[capital] for capital in capitals],
            "Gross of reinsurance": ["" if row.gross is None else chance(row.gross) for row in rows],
            "Net" if is_reinsured else "Probability": [chance(row.ruin.value) for row in rows],
            "Odds": [] if is_reinsured or outlook.replicates else [odds(row.ruin.value) for row in rows],
            f"{share(study.level)} interval": [
                _between(row.interval, partial(chance, digits=2)) for row in rows
            ],
        },
        marked=() if answer is None else (capitals.index(answer),),
    )
    key = "ruin" if outlook is analysis.main else f"ruin-{analysis.outlooks.index(outlook) + 1}"
    return Section(key, f"Probability of ruin {units.within(outlook.horizon)}", [table])


def business(analysis: Analysis) -> Section:
    """The budget, gross beside net."""
    study, units, budget = analysis.study, analysis.study.units, analysis.budget
    title = f"Expected result {units.per_time if study.has_rate else 'for each claim'}"
    if budget is None or not all(map(math.isfinite, budget)):
        return Section("business", title, [])
    lines = {
        "Premium": (budget.premium, -budget.cover),
        "Claims": (-budget.claims, budget.recoveries),
        "Expenses": (-budget.expenses, 0.0),
        "Profit": (budget.gross_profit, budget.profit - budget.gross_profit),
    }
    if not budget.expenses:
        del lines["Expenses"]
    largest = max(map(abs, budget)) or 1.0
    money = units.column(largest)
    decimals = max(0, 3 - math.floor(math.log10(largest / money.size)))  # four digits of the largest

    def cell(amount: float) -> str:
        return f"{amount / money.size:z,.{decimals}f}".replace("-", "−") if amount else "–"

    header = ["Amount"] if study.gross is None else ["Gross", "Reinsurance", "Net"]
    rows = [
        [name, *map(cell, (gross, ceded, gross + ceded)[: len(header)])]
        for name, (gross, ceded) in lines.items()
    ]
    blocks: list[Block] = [Table([money.name, *header], rows, (0,), (len(rows) - 1,))]
    if not study.structure.has_flat_income:
        blocks.append(
            Note(
                f"These are the rates at the start, with a capital of {units.money(analysis.main.focus)}. "
                "Interest on the surplus is not in them."
            )
        )
    return Section("business", title, blocks)


def price(analysis: Analysis) -> Section:
    """The premium that would meet the target from each capital, where that is a price anybody would quote."""
    study, units, main, budget = analysis.study, analysis.study.units, analysis.main, analysis.budget
    title = "The price that would meet the target instead"
    premiums = {u: premium for u in sorted(main.capitals) if (premium := main.rows[u].premium) is not None}
    if not premiums or budget is None or not 0 < budget.claims < math.inf:
        return Section("price", title, [])
    present = budget.premium / budget.claims - 1
    highest = max(_HIGHEST_LOADING, 2 * present)
    loadings = {u: premium / budget.claims - 1 for u, premium in premiums.items()}
    sensible = [u for u, loading in loadings.items() if 0 <= loading <= highest]
    table = Table.of_columns(
        {
            analysis.money.heading("Starting capital"): [analysis.money.given(u) for u in sensible],
            analysis.money.heading(f"Premium {units.per_time}"): [
                analysis.money.estimate(premiums[u]) for u in sensible if study.has_rate
            ],
            "Loading": [share(loadings[u]) for u in sensible],
        }
    )
    notes = [f"The loading is the premium's excess over expected claims, and is now {share(present)}."]
    if dear := [u for u, loading in loadings.items() if loading > highest]:
        notes.append(
            f"With {units.given(max(dear))} of capital or less, no loading up to {share(highest)} will do."
        )
    if cheap := [u for u, loading in loadings.items() if loading < 0]:
        notes.append(f"With {units.given(min(cheap))} or more, the target is met with no loading at all.")
    return Section("price", title, [table, Note(" ".join(notes))] if sensible else [" ".join(notes)])


def sensitivities(analysis: Analysis) -> Section:
    """Elasticities, the largest first: of the required capital if there is one, and of ψ."""
    study, units, main = analysis.study, analysis.study.units, analysis.main
    inputs = {key: one for key, one in main.rows[main.focus].sensitivities.items() if one.label}
    columns: dict[str, dict[str, float]] = {}
    if main.answer is not None and inputs and (slope := inputs[CAPITAL].elasticity) < 0:
        # By the implicit function theorem, since ψ stays at the target.
        columns["Capital needed"] = {
            key: -_of_a_rise(one) / slope for key, one in inputs.items() if key != CAPITAL
        }
    given = sorted(set(study.capitals), reverse=True)[: _MOST_COLUMNS - len(columns)]
    for u in given or [main.focus]:
        heading = "Probability of ruin" + (f" at {units.given(u)}" if u != main.answer else "")
        columns[heading] = {key: _of_a_rise(main.rows[u].sensitivities[key]) for key in inputs}
    first = next(iter(columns.values()))
    bars = {key: value if math.isfinite(value := first.get(key, 0.0)) else 0.0 for key in inputs}
    keys = sorted(inputs, key=lambda key: -round(abs(bars[key]), 6))
    values = [value for one in columns.values() for value in one.values()]
    title = "What moves the answer"
    if not any(abs(value) > 0 for value in values):
        return Section("sensitivities", title, [])
    rows = [
        [inputs[key].label or "", *(_change(one.get(key, math.nan)) for one in columns.values())]
        for key in keys
    ]
    held = [
        name
        for name in ("loading", "premium")
        if any(getattr(part, name, None) is not None for part in parts_of(study.model).values())
    ]
    note = (
        f"For ruin {units.within(main.horizon)}. Each change is relative: a rise of 1% takes 10% to 10.1%."
        + "".join(f" The {name} stays as given while the other inputs move." for name in held)
    )
    if any(abs(value) > _STEEP for value in values):
        note += " The figures are slopes: the large ones hold in proportion for a much smaller rise."
    if not all(map(math.isfinite, values)):
        note += " A dash is a slope that could not be found, as at a kink or at a tiny probability."
    table = Table(["A rise of 1% in", *columns], rows, (0,), bars=[bars[key] for key in keys])
    return Section("sensitivities", title, [table, Note(note)])


def _of_a_rise(one: Sensitivity) -> float:
    """The elasticity, turned round for a negative input, which falls when it is made 1% larger."""
    return -one.elasticity if one.elasticity * one.derivative < 0 else one.elasticity


def _change(elasticity: float) -> str:
    return (
        f"{elasticity:+z,.2f}%".replace("-", "−").replace("+0.00", "0.00")
        if math.isfinite(elasticity)
        else "–"
    )


def laws(analysis: Analysis) -> Section:
    """The answer under each plausible law."""
    study, units, main, alternatives = (
        analysis.study,
        analysis.study.units,
        analysis.main,
        analysis.alternatives,
    )
    title = "If the claims follow another law"
    if not alternatives:
        return Section("laws", title, [])
    table = Table.of_columns(
        {
            "Law of claim size": [
                capitalised(law_name(one.name)) + " (in use)" * (at == 0)
                for at, one in enumerate(alternatives)
            ],
            analysis.money.heading("Capital needed"): [
                analysis.money.estimate(one.capital) for one in alternatives
            ],
            f"Probability of ruin at {units.given(main.focus)}": [
                "" if one.ruin is None else chance(one.ruin) for one in alternatives
            ],
        },
        marked=(0,),
    )
    rejected = "the law in use, but none of the others" if study.is_rejected else "none of these laws"
    note = (
        f"For ruin {units.within(main.horizon)}. The claims reject {rejected}. The laws differ mostly "
        "in claims larger than any seen. The sample itself allows no such claim."
    )
    if getattr(study.model, "loading", None) is not None:
        note += " The premium follows the mean of each."
    if analysis.laws_left_out:
        note += f" To save time, this leaves out: {', '.join(map(law_name, analysis.laws_left_out))}."
    bars = [one.ruin or 0.0 if one.capital is None else one.capital for one in alternatives]
    return Section("laws", title, [table._replace(words=(0,), bars=bars), Note(note)])
