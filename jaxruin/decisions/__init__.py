"""Choosing parameters: a general optimiser, and the best premium rule."""
