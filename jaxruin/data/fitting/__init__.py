"""Fitting laws to claims."""

from jaxruin.data.fitting.fitter import LAWS, fit
from jaxruin.data.fitting.results import Fit, Fits

__all__ = ["LAWS", "Fit", "Fits", "fit"]
