"""Questions: plain functions of a model."""
