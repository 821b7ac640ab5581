"""The law of the total of a random number of claims."""

from jaxruin.questions.aggregate.loss import aggregate_loss
from jaxruin.questions.aggregate.result import AggregateLoss

__all__ = ["AggregateLoss", "aggregate_loss"]
