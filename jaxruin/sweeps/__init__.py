"""A function on many parameter values, in batches, with labelled results."""
