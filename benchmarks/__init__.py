"""Benchmarks: `python -m benchmarks [TOPIC ...]`. Every target is a ratio measured within one run."""
