"""Reading a claims file as people save them."""

from jaxruin.data.reading.claims import Claims, LeftOut
from jaxruin.data.reading.reader import read_claims

__all__ = ["Claims", "LeftOut", "read_claims"]
