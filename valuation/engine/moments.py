"""Read a monthly column at the valuation instant, which for most policies falls between two of its entries."""

import numpy as np

from valuation.engine.lanes import distinct
from valuation.kernels.grid import Array, Grid

# Days over the length of a month differ by at least 1/(30 × 31), so they never round to the same one of these parts.
_PARTS = 4096


class Moments:
    """Each lane stands a `share` of the way through the step at the place `here` of a flattened column.

    Lanes that agree in both are at one moment. A column gets a further entry for each moment, at the places `now`.
    """

    def __init__(self, grid: Grid, here: Array, share: Array) -> None:
        self._lengths, self._here, self.now, self._weights = grid.lengths, here, here, None
        if share.any():
            moment, examples = _alike(here, share, grid.edges.size)
            self.now, self._places, self._begun = moment + grid.edges.size, here[examples], share[examples] > 0
            self._weights = grid.rule.partial_weights(share[examples]) * self._begun

    def from_now(self, places: Array) -> Array:
        """The places, with the present moment standing for the start of this month."""
        return places if self._weights is None else np.where(places == self._here, self.now, places)

    def extended(self, column: Array, *flows: Array) -> Array:
        """A column that falls by `flows`: yearly rates at the nodes, or lumps as steps start."""
        if self._weights is None:
            return column
        present = column.take(self._places)
        for flow in flows:
            if flow.ndim == 2:
                present -= flow.take(self._places, mode="clip") * self._begun
            else:
                by_node = (flow * self._lengths).reshape(len(flow), -1)
                present -= np.einsum("nl,nl->l", by_node.take(self._places, axis=1, mode="clip"), self._weights)
        return np.concatenate([column.ravel(), present])


def _alike(here: Array, share: Array, places: int) -> tuple[Array, Array]:
    """Each lane's moment, and a lane at each. With under a lane for each day of a place, few would be shared."""
    if len(here) > 31 * places:
        moment, examples = distinct(here, np.ceil(share * _PARTS))
        if np.abs(share - share[examples].take(moment)).max() < 1e-12:
            return moment, examples
    return np.arange(len(here)), np.arange(len(here))
