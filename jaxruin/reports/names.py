"""The names of laws and parameters as they are written in prose."""

import re

from jaxruin.data.fitting.fitter import LAWS
from jaxruin.data.fitting.results import SAMPLE

_PROPER = [
    "burr",
    "benktander",
    "coxian",
    "erlang",
    "gaussian",
    "i",
    "ii",
    "lomax",
    "pareto",
    "poisson",
    "weibull",
]


def in_words(name: str) -> str:
    """A name from the code, such as "tail.shape", "weights[2]" or "GeneralizedPareto"."""
    name = re.sub(r"\[(\d+)\]", lambda match: f" {int(match[1]) + 1}", name)
    words = (
        re.sub(r"[._]|(?<=[a-z])(?=[A-Z\d])", " ", name).lower().replace("generalized", "generalised").split()
    )
    return " ".join(
        word.upper() if word == "ii" else word.capitalize() if word in _PROPER else word for word in words
    )


def law_name(name: str) -> str:
    """That of a fit, or of the sample."""
    return "the sample itself" if name == SAMPLE else in_words(name)


def capitalised(text: str) -> str:
    """With its first letter in upper case, and the rest as they are."""
    return text[:1].upper() + text[1:]


def with_law_names(text: str) -> str:
    """Sentences that name laws as `fit` does."""

    def written(match: re.Match[str]) -> str:
        starts_sentence = match.start() == 0 or text.endswith(". ", 0, match.start())
        return capitalised(in_words(match[0])) if starts_sentence else in_words(match[0])

    return re.sub(rf"(?<![\w'\"])(?<!--law )({'|'.join(LAWS)})(?![\w'\"])", written, text)
