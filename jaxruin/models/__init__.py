"""Models of the surplus, premium rules and treaties."""
