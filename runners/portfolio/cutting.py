"""Where to cut a set of plans in two, so that neither half holds its best mixture."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..nlp.kkt import KKT_TOLERANCE
from .mixing import Caps, Mixture
from .priced import Box, Priced

Boxes = dict[int, Box]
"""By product."""


class Cutter:
    """Products that differ only in name can trade places, so their uses are taken in order."""

    def __init__(self, products: Sequence[Priced]) -> None:
        self.products = products
        alike: dict[Any, list[int]] = {}
        self._twins = [alike.setdefault(_identity(product), []) for product in products]
        for i, twins in enumerate(self._twins):
            twins.append(i)
        self._ordered_by: dict[int, int] = {}
        """For the first of each set of twins, the use that falls from one to the next."""

    def halves(self, boxes: Boxes, caps: Caps, scale: float, mixture: Mixture) -> list[Boxes]:
        """Cut the use in which a product's options lie furthest apart, at their mean."""
        widest, cut, means = 1e-9, None, []
        for i, parts in enumerate(mixture.parts):
            weights, uses = np.array([w for w, _ in parts]), np.array([o.use for _, o in parts])
            slots = self.products[i].slots
            means.append(weights @ uses)
            stake = np.abs(mixture.prices[slots]) / scale + 1e-3 / caps.size[slots]
            for j, spread in enumerate(weights @ np.abs(uses - means[i]) * stake):
                if spread > widest:
                    # The mean may be all that the cap allows. Just beyond it, one half is empty.
                    level = means[i][j] + 10 * KKT_TOLERANCE * caps.size[slots[j]]
                    ends = uses[:, j].min() + np.ptp(uses[:, j]) * np.array([0.02, 0.98])
                    widest, cut = spread, (i, j, float(np.clip(level, *ends)))
        if cut is None or mixture.profit == -np.inf:
            return []
        i, j, level = cut
        twins = self._twins[i]
        if self._ordered_by.setdefault(twins[0], j) != j:
            twins = [i]
        place = sum(bool(means[twin][j] > level) for twin in twins if twin != i)
        return [
            self._narrowed(boxes, twins[place:], j, -np.inf, level),
            self._narrowed(boxes, twins[: place + 1], j, level, np.inf),
        ]

    def _narrowed(self, boxes: Boxes, which: list[int], j: int, low: float, high: float) -> Boxes:
        boxes = dict(boxes)
        for i in which:
            box = boxes.get(i) or self.products[i].whole_box
            boxes[i] = (*box[:j], (max(box[j][0], low), min(box[j][1], high)), *box[j + 1 :])
        return boxes


def _identity(product: Priced) -> tuple[Any, ...]:
    member = product.member
    inputs = member.product.scenario.model_dump(exclude={"name"})
    return member.changes, tuple(member.numbers), tuple(member.slots), *inputs.values()
