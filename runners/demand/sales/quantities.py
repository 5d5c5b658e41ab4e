"""Quantities that are written with their measure, as `31.2 kg` is."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from ...tables.units import measure_named
from .columns import Column

_WITH_MEASURE = r"^(?P<number>.*[\d)])\pZ*(?P<measure>\pL{1,20}\.?)$"


class Quantities(NamedTuple):
    """A column, with its texts parted from their measures."""

    numbers: Column
    measures: np.ndarray
    """For each text, its measure or ""."""


def part_measures(column: Column) -> Quantities:
    """A word that would change the number, such as the k of 3k, stays in its text."""
    parts = pc.extract_regex(column.texts, _WITH_MEASURE)
    words = pc.struct_field(parts, "measure").fill_null("").dictionary_encode()
    named = np.array([measure_named(word) for word in words.dictionary.to_pylist()], object)
    measures = named[words.indices.to_numpy()]
    texts = pc.if_else(measures != "", pc.struct_field(parts, "number"), column.texts)
    return Quantities(replace(column, texts=texts), measures)
