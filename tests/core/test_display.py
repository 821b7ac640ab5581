"""Laws, models and results print on one short line, and as escaped tables."""

import dataclasses
from xml.etree import ElementTree

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxruin as jxr
from jaxruin.core.display import displayed, html_table, show


def cells(item):
    table = ElementTree.fromstring(f"<div>{item._repr_html_()}</div>")
    return [[cell.text for cell in row] for row in table.iter("tr")]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (np.float32(0.1), "0.1"),
        (2 / 3, "0.666667"),
        (1234567.89, "1234568"),
        (1.23456789e-30, "1.23457e-30"),
        (np.array([[np.inf, np.nan], [-1, 1e20]]), "[[inf, nan], [-1.0, 1e+20]]"),
        (np.arange(75_000.0), "<75,000 values from 0.0 to 74999.0>"),
        (np.r_[np.ones(10), np.nan], "<11 values from 1.0 to 1.0, 1 NaN>"),
        (np.full(10, np.nan), "<10 values, all NaN>"),
        (np.arange(20) < 3, "<20 values, 3 true>"),
        (np.datetime64("2020-03"), "2020-03"),
        (list(range(50)), "[0, 1, 2, 3, 4, 5, ... 44 more]"),
        (lambda x: x, "<function <lambda>>"),
    ],
)
def test_values(value, text):
    assert show(value) == text


def test_a_model_prints_its_numbers():
    model = jxr.CramerLundberg(jxr.Gamma(shape=2.0, rate=1 / 3), rate=10.0, loading=0.2)
    assert repr(model) == "CramerLundberg(claims=Gamma(shape=2.0, rate=0.333333), loading=0.2, rate=10.0)"
    assert cells(model)[:3] == [["claims", "Gamma"], ["claims.shape", "2.0"], ["claims.rate", "0.333333"]]
    assert repr(jxr.Discrete([0.5, 0.5])) == "Discrete(pmf=[0.5, 0.5])"


def test_large_parameters_stay_short():
    network = eqx.nn.MLP("scalar", "scalar", 8, 2, key=jax.random.key(0))
    phases = jxr.PhaseType(np.full(50, 0.02), -np.eye(50))
    for text in (repr(jxr.Empirical(np.arange(75_000.0))), repr(phases), show(network)):
        assert len(text) < 120
        assert "\n" not in text
        assert "f64" not in text


def test_a_traced_law_prints():
    seen = []
    jax.eval_shape(lambda rate: seen.append(repr(jxr.Exponential(rate=rate))), 1.0)
    assert seen == ["Exponential(rate=<traced>)"]


def test_a_solution_has_a_row_for_each_point():
    solution = jxr.Solution(np.array([0.5, 0.25]), np.array([1e-9, 1e-3]), np.array([True, False]))
    assert repr(solution) == "Solution(value=[0.5, 0.25], error=[1e-09, 0.001], ok=[True, False])"
    assert cells(solution) == [["value", "error", "ok"], ["0.5", "1e-09", "True"], ["0.25", "0.001", "False"]]
    assert len(cells(jxr.Solution(*np.ones((3, 1000))))) == 21


def test_text_is_escaped_and_private_fields_are_left_out():
    @displayed
    @dataclasses.dataclass
    class Result:
        message: str
        _kept: int = 0

    assert cells(Result("<script>&")) == [["message", "<script>&"]]
    assert "<b>" not in html_table("<b>", [["<b>"]], header=["<b>"], notes=["<b>"])
