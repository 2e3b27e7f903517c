"""What Capon's kernels on both devices agree on."""

from dataclasses import dataclass

from imaging.backend.terms import Array

CAPON_LOOKS = 5
"""The covariance is a mean over so many times, two samples apart, about each range's own."""
MOST_STAVES = 64


@dataclass(frozen=True, eq=False)
class Staves:
    """The live elements from port to starboard, and the evenly spaced staves that they feed."""

    channel: Array
    first_stave: Array
    """Each element feeds this one and the next. They count from 1, so 0 is a spare one."""
    shares: Array
    """`[element, 2]`, which sum to 1 over a stave's elements."""
    count: int
    subarray: int
    """So many staves in a row make one."""
    loading: float
    """This share of the covariance's trace is added to its diagonal."""
