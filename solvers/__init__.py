"""Numerical kernels on plain arrays and callables. Nothing here knows about insurance."""
