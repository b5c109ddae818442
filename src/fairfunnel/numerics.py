"""Limits on how many rows are worked on at once."""

from collections.abc import Iterator, Sized

MOST_FITTED = 100_000  # rows that a model is fitted to. More would change it too little to matter.
_CHUNK = 20_000


def in_chunks(rows: Sized) -> Iterator[slice]:
    """Slices of the rows, so that a wide matrix is never held for all of them at once."""
    return (slice(start, start + _CHUNK) for start in range(0, len(rows), _CHUNK))
