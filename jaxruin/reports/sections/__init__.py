"""An analysis in words and tables: first the answers, for a board, and then their basis, for an actuary."""

from jaxruin.reports.analysis import Analysis
from jaxruin.reports.blocks import Points, Section
from jaxruin.reports.names import with_law_names
from jaxruin.reports.sections import answers, basis, terms


def answer_sections(analysis: Analysis) -> list[Section]:
    """Those that apply, in order."""
    return _filled(
        answers.capital(analysis),
        *(answers.ruin(analysis, outlook) for outlook in analysis.by_horizon),
        answers.business(analysis),
        answers.price(analysis),
        answers.sensitivities(analysis),
        answers.laws(analysis),
    )


def basis_sections(analysis: Analysis) -> list[Section]:
    """Likewise."""
    study = analysis.study
    return _filled(terms.model(analysis), basis.data(study), basis.fitting(study), basis.accuracy(analysis))


def warning_section(analysis: Analysis) -> list[Section]:
    """One, or none."""
    items = [with_law_names(text) for text in analysis.warnings]
    return [Section("warnings", "Warnings", [Points(items)])] if items else []


def _filled(*sections: Section) -> list[Section]:
    return [section for section in sections if section.blocks]
