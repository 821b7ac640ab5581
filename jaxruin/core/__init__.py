"""Conventions that every floor shares: parameters, compilation and results."""
