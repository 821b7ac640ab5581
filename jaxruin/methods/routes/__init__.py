"""The solvers behind `Auto`. Each `route` answers the models that it covers, and returns None for others."""
