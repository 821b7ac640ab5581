"""An analysis of a claims file as one JSON object."""

import json
import math
from typing import Any

import numpy as np

from jaxruin.cli.request import Request
from jaxruin.data.fitting import Fit
from jaxruin.data.fitting.results import SAMPLE
from jaxruin.data.reading import Claims
from jaxruin.reports.analysis import Analysis
from jaxruin.reports.outlook import Outlook
from jaxruin.reports.sections.conclusion import sentence

FORMAT_VERSION = 1
"""Rises when a key is removed or changes its meaning. Keys may be added within a version."""

_OF_FIT = (
    "name parameters standard_errors log_likelihood aic ks ks_pvalue cramer_von_mises "
    "converged rejected verdict"
)


def as_json(analysis: Analysis, request: Request) -> str:
    """Strict JSON: a number that is infinite or undefined is null."""
    study, budget, main = analysis.study, analysis.budget, analysis.main
    assert study.claims is not None and budget is not None
    treaty = {"retention": request.retention, "layer": request.layer, "loading": request.reinsurer_loading}
    content = {
        "format_version": FORMAT_VERSION,
        "file": study.source,
        "claims": _claims(study.claims),
        "rate": getattr(study.model, "rate", None) if study.has_rate else None,
        "arrivals": study.arrivals and study.arrivals._asdict(),
        "premium": budget.premium if study.has_rate else None,
        "loading": budget.premium / budget.claims - 1 if request.loading is None else request.loading,
        "law": _law(analysis),
        **_outlook(analysis, main),
        "horizons": [_outlook(analysis, outlook) for outlook in analysis.outlooks],
        **{name: getattr(request, name) for name in ("expenses", "interest", "inflation", "currency")},
        "reinsurance": None if request.retention is None else treaty,
        "budget": budget._asdict() | {"profit": budget.profit} if study.has_rate else None,
        "conclusion": sentence(analysis),
    }
    if study.target is not None:
        content["target"] = study.target
    if main.replicates:
        content["bootstrap"] = {"replicates": main.replicates, "level": request.level, "seed": request.seed}
    content["warnings"] = analysis.warnings
    return json.dumps(_plain(content), indent=2, allow_nan=False)


def _claims(claims: Claims) -> dict[str, Any]:
    return {
        "count": len(claims),
        "total": claims.amounts.sum(),
        "mean": claims.amounts.mean(),
        "largest": claims.amounts.max(),
        "zeros": np.sum(claims.amounts == 0),
        "amount_column": claims.amount_column,
        "date_column": claims.date_column,
        "left_out": [rows._asdict() for rows in claims.left_out],
        "notes": claims.notes,
    }


def _law(analysis: Analysis) -> dict[str, Any]:
    study = analysis.study
    if (fits := study.fits) is None:
        return {"name": SAMPLE, "mean": study.mean_claim}
    if study.fit is not None:
        chosen = _fit(study.fit)
    else:  # the sample stands in, and a reader of a fit finds the keys that it expects
        chosen = dict.fromkeys(_OF_FIT.split()) | {"name": SAMPLE, "parameters": {}, "standard_errors": {}}
        chosen |= {"converged": True, "rejected": False, "verdict": fits.reason}
    alternatives = [
        {"name": name} | ({"probability": ruin} if capital is None else {"required_capital": capital})
        for name, capital, ruin in analysis.alternatives
    ]
    return chosen | {
        "mean": study.mean_claim,
        "reason": fits.reason,
        "candidates": [_fit(fit) for fit in fits],
        "skipped": fits.skipped,
        "alternatives": alternatives,
    }


def _fit(fit: Fit) -> dict[str, Any]:
    return {key: getattr(fit, key) for key in _OF_FIT.split()}


def _outlook(analysis: Analysis, outlook: Outlook) -> dict[str, Any]:
    """The keys that depend on the horizon."""
    study = analysis.study
    capitals = study.untabulated or study.capitals
    found: dict[str, Any] = {
        "horizon": outlook.horizon,
        "ruin": [_ruin(analysis, outlook, capital) for capital in capitals],
        "sensitivities": [
            {
                "capital": capital,
                "derivatives": {name: one.derivative for name, one in inputs.items()},
                "elasticities": {name: one.elasticity for name, one in inputs.items()},
            }
            for capital in capitals
            if (inputs := outlook.rows[capital].sensitivities)
        ],
    }
    if study.target is None or outlook.required is None:
        return found
    found |= {"required_capital": outlook.required.value, "required_capital_error": outlook.required.error}
    if outlook.gross_required is not None:
        found["gross_required_capital"] = outlook.gross_required.value
    if outlook.capital_range is not None:
        found["required_capital_interval"] = outlook.capital_range._asdict()
        found["averaged_capital"] = outlook.averaged_capital
    return found


def _ruin(analysis: Analysis, outlook: Outlook, capital: float) -> dict[str, Any]:
    study, row = analysis.study, outlook.rows[capital]
    entry = {"capital": capital, "probability": row.ruin.value, "error": row.ruin.error, "ok": row.ruin.ok}
    if row.gross is not None:
        entry["gross_probability"] = row.gross
    if row.interval is not None:
        entry["interval"] = row.interval._asdict()
    if row.premium is not None and study.target is not None and analysis.budget is not None:
        entry["required_premium"] = row.premium if study.has_rate else None
        entry["required_loading"] = row.premium / analysis.budget.claims - 1
    return entry


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        value = str(value) if isinstance(value, np.datetime64) else value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
