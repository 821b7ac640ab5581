"""A law that is known by its density alone, as a table that keeps its digits in both tails."""
