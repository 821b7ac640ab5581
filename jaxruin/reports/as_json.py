"""An analysis as one JSON object."""

import json
import math
from typing import Any

import numpy as np

from jaxruin.data.fitting import Fit
from jaxruin.data.resampling import Interval
from jaxruin.reports.analysis import Analysis

FORMAT_VERSION = 1
"""Rises when a key is removed or changes its meaning. Keys may be added within a version."""


def as_json(analysis: Analysis) -> str:
    """Strict JSON: a number that is infinite or undefined is null."""
    request, intervals = analysis.request, analysis.intervals
    content = {
        "format_version": FORMAT_VERSION,
        "file": analysis.source,
        "claims": _claims(analysis),
        "rate": analysis.rate,
        "arrivals": analysis.arrivals and analysis.arrivals._asdict(),
        "premium": analysis.premium,
        "loading": analysis.loading,
        "horizon": request.horizon,
        "law": _law(analysis),
        "ruin": [_ruin(analysis, at) for at in range(analysis.capitals.size)],
        "sensitivities": [
            {
                "capital": capital,
                "derivatives": {name: one.derivative[at] for name, one in analysis.sensitivities.items()},
                "elasticities": {name: one.elasticity[at] for name, one in analysis.sensitivities.items()},
            }
            for at, capital in enumerate(analysis.capitals)
        ],
    }
    if (capital := analysis.required_capital) is not None:
        content["target"] = request.target
        content |= {"required_capital": capital.value, "required_capital_error": capital.error}
    if intervals is not None:
        content["bootstrap"] = {"replicates": request.bootstrap, "level": request.level, "seed": request.seed}
        if intervals.required_capital is not None:
            content["required_capital_interval"] = _interval(intervals.required_capital, ())
    content["warnings"] = analysis.warnings
    return json.dumps(_plain(content), indent=2, allow_nan=False)


def _claims(analysis: Analysis) -> dict[str, Any]:
    claims = analysis.claims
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
    if (fits := analysis.fits) is None:
        return {"name": "sample", "mean": analysis.mean}
    candidates = [_fit(fit) for fit in fits]
    return _fit(fits.best) | {
        "mean": analysis.mean,
        "reason": fits.reason,
        "candidates": candidates,
        "skipped": fits.skipped,
    }


def _fit(fit: Fit) -> dict[str, Any]:
    keys = "name parameters standard_errors log_likelihood aic ks ks_pvalue cramer_von_mises converged"
    return {key: getattr(fit, key) for key in keys.split()}


def _ruin(analysis: Analysis, at: int) -> dict[str, Any]:
    value, error, ok = (part[at] for part in analysis.ruin)
    entry = {"capital": analysis.capitals[at], "probability": value, "error": error, "ok": ok}
    if analysis.intervals is not None:
        entry["interval"] = _interval(analysis.intervals.ruin, at)
    if analysis.required_premiums is not None:
        premium = analysis.required_premiums[at]
        entry["required_premium"] = None if analysis.rate is None else premium
        entry["required_loading"] = premium / analysis.outgo - 1
    return entry


def _interval(interval: Interval, at: int | tuple[()]) -> dict[str, Any]:
    return {key: getattr(interval, key)[at] for key in ("lower", "upper", "standard_error")}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = str(value) if isinstance(value, np.datetime64) else value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
