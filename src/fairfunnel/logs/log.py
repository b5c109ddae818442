"""Records with their features as a matrix, which is what models are fitted to."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..funnel import Funnel
from .encoding import Encoding, encode_features
from .records import Records, read_records


@dataclass(frozen=True)
class Log(Records):
    """Where there are features, each entry is one applicant. Without any, counts stay counts."""

    values: np.ndarray  # entry, encoded column: in the data's units
    encoding: Encoding


def encode(records: Records) -> Log:
    """The levels, means and scales come from these records alone, so a fold learns its own."""
    if records.funnel.feature_columns:
        records = records.one_entry_each()
    source, funnel = records.source, records.funnel
    return _log(records, *encode_features(source.features, records.entry, funnel, records.depth))


def as_log(table: Any, funnel: Funnel) -> Log:
    return encode(read_records(table, funnel))


def in_canonical_order(log: Log) -> Log:
    """The applicants sorted, so that neither row order nor the groups' names change a result."""
    keys = [*log.values.T, log.depth, log.undecided, log.outcome]
    keys += [known for known in log.known_propensities if known is not None]
    order = np.argsort(keys[0])
    if not np.diff(keys[0][order]).all():  # a first key with no ties saves the rest
        labels = [log.control, *log.attributes.values()]
        keys += [_by_size(each.codes, keys, log.counts) for each in labels]
        order = np.lexsort(keys[::-1])
    counts = None if log.size == len(order) else log.counts[order]
    return _log(log.take(order, counts), log.values.T[:, order].T, log.encoding)


def _log(records: Records, values: np.ndarray, encoding: Encoding) -> Log:
    return Log(**{**vars(records), "values": values, "encoding": encoding})


def _by_size(codes: np.ndarray, keys: list[np.ndarray], counts: np.ndarray) -> np.ndarray:
    """The codes renumbered by their groups' sizes, and for equal sizes by their sums of `keys`."""
    sums = [np.bincount(codes + 1, counts)]
    sums += [np.bincount(codes + 1, counts * np.nan_to_num(key)) for key in keys]
    return np.lexsort(np.array(sums[::-1], dtype=np.float32)).argsort()[codes + 1]
