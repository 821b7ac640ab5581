"""From a file of claims to a law, a claim rate and their uncertainty. Runs on the host."""
