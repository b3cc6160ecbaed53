"""The partition with the least expected loss against sampled partitions.

Both losses have one form. With cluster sizes a and b in two partitions, and overlaps c,

    loss = sum f(a) + sum f(b) - 2 sum f(c)

where f(n) = n log2(n) gives N times the variation of information, and f(n) = n (n - 1) / 2 gives
Binder's count of pairs that are together in one partition and apart in the other.

The expectation is the exact average over draws. The search is greedy, from several starts: it
moves one series, merges two clusters, or dissolves one, while any of these lowers the loss.
"""

import numpy as np
from scipy.special import xlogy

from pymc_msgarch.kernels.numerics.jit import Floats, Ints

STARTS_OF_EACH_KIND = 6
_TOLERANCE = 1e-9
_UNPLACED = -1


def information_scores(n_series: int) -> Floats:
    """f(0), ..., f(N) for the variation of information."""
    sizes = np.arange(n_series + 1.0)
    return xlogy(sizes, sizes) / np.log(2.0)


def binder_scores(n_series: int) -> Floats:
    """f(0), ..., f(N) for Binder's loss."""
    sizes = np.arange(n_series + 1.0)
    return sizes * (sizes - 1) / 2


def numbered_by_size(labels: Ints) -> Ints:
    """The same partition with its largest cluster as 0; ties go by first member."""
    _, first, inverse, sizes = np.unique(labels, True, True, True)
    return np.argsort(np.lexsort((first, -sizes)))[inverse]


def shared_sizes(*partitions: Ints) -> Ints:
    """(D, N) the size of each series' cluster, intersected over (D, N) or (N,) partitions."""
    shape = np.broadcast_shapes(*(np.atleast_2d(labels).shape for labels in partitions))
    cell = np.arange(shape[0])[:, None]
    for labels in partitions:
        cell = cell * (labels.max() + 1) + labels
    _, inverse, sizes = np.unique(cell.ravel(), return_inverse=True, return_counts=True)
    return sizes[inverse].reshape(shape)


def information_distance(a: Ints, b: Ints) -> Floats:
    """(D,) variation of information in bits, between (D, N) or (N,) non-negative labels."""
    return np.log2(shared_sizes(a) * shared_sizes(b) / shared_sizes(a, b) ** 2).mean(axis=1)


def best_partition(draws: Ints, scores: Floats, rng: np.random.Generator) -> Ints:
    """(N,) the best partition found for (D, N) `draws`, numbered by size."""
    renumbered = np.array([numbered_by_size(labels) for labels in draws])
    distinct, repeats = np.unique(renumbered, axis=0, return_counts=True)
    search = _Search(distinct, repeats / len(draws), scores)

    commonest = np.argsort(-(repeats + rng.random(len(repeats))))[:STARTS_OF_EACH_KIND]
    from_nothing = np.full((STARTS_OF_EACH_KIND, draws.shape[1]), _UNPLACED)
    starts = [np.zeros(draws.shape[1], dtype=np.int64), *distinct[commonest], *from_nothing]
    found = [search.descend(start, rng) for start in starts]
    return numbered_by_size(min(found, key=lambda result: result[0])[1])


class _Search:
    """A candidate partition, and its overlaps with every cluster of every draw (a block)."""

    def __init__(self, draws: Ints, weights: Floats, scores: Floats) -> None:
        n_blocks = draws.max(axis=1) + 1
        self.blocks = np.ascontiguousarray(draws.T + np.cumsum(n_blocks) - n_blocks)  # (N, D)
        self.draw_weights, self.block_weights = weights, np.repeat(weights, n_blocks)
        self.scores, self.increments = scores, np.diff(scores)
        self.labels = np.full(draws.shape[1], _UNPLACED)
        self.sizes = np.zeros(1, dtype=np.int64)  # always has an empty cluster
        self.overlaps = np.zeros((1, n_blocks.sum()), dtype=np.int32)

    def descend(self, start: Ints, rng: np.random.Generator) -> tuple[float, Ints]:
        """A local optimum and its loss, up to a constant."""
        for series in range(len(start)):
            self._move(series, _UNPLACED)
        self.sizes, self.overlaps = self.sizes[:1], self.overlaps[:1]
        for series, cluster in enumerate(start):
            self._move(series, cluster)
        everyone = np.arange(len(start))
        while True:
            while self._reassign(rng.permutation(everyone)) < -_TOLERANCE:
                pass
            if not self._merge() and not self._dissolve(rng):
                overlap = sum(self.scores[row] @ self.block_weights for row in self.overlaps)
                return self.scores[self.sizes].sum() - 2 * overlap, self.labels.copy()

    def _move(self, series: int | np.integer, cluster: int | np.integer) -> None:
        while cluster >= len(self.sizes) - 1:
            self.sizes = np.append(self.sizes, 0)
            self.overlaps = np.pad(self.overlaps, ((0, 1), (0, 0)))
        for label, change in ((self.labels[series], -1), (cluster, 1)):
            if label != _UNPLACED:
                self.sizes[label] += change
                self.overlaps[label][self.blocks[series]] += change
        self.labels[series] = cluster

    def _lift(self, series: int) -> tuple[Floats, float]:
        """Take a series out. Returns the cost of each cluster for it, and of the one it left."""
        left = self.labels[series]
        self._move(series, _UNPLACED)
        costs, used = np.zeros(len(self.sizes)), np.flatnonzero(self.sizes)
        for cluster in used:
            shared = self.increments.take(self.overlaps[cluster].take(self.blocks[series]))
            costs[cluster] = self.increments[self.sizes[cluster]] - 2 * (shared @ self.draw_weights)
        return costs, np.inf if left == _UNPLACED else costs[left]

    def _reassign(self, members: Ints) -> float:
        """Move each in turn to its best cluster. Returns the change in loss."""
        change = 0.0
        for series in members:
            costs, before = self._lift(series)
            self._move(series, int(costs.argmin()))
            change += costs.min() - before
        return change

    def _merge(self) -> bool:
        """Merge the two clusters that lower the loss most, if any do."""
        f, used = self.scores, np.flatnonzero(self.sizes)
        best, pair = -_TOLERANCE, None
        for position, a in enumerate(used):
            touched = np.flatnonzero(self.overlaps[a])
            own, weights = self.overlaps[a, touched], self.block_weights[touched]
            for b in used[position + 1 :]:
                other = self.overlaps[b].take(touched)
                shared = (f.take(own + other) - f.take(own) - f.take(other)) @ weights
                joined = f[self.sizes[a] + self.sizes[b]] - f[self.sizes[a]] - f[self.sizes[b]]
                if joined - 2 * shared < best:
                    best, pair = joined - 2 * shared, (a, b)
        if pair is not None:
            for series in np.flatnonzero(self.labels == pair[1]):
                self._move(series, pair[0])
        return pair is not None

    def _dissolve(self, rng: np.random.Generator) -> bool:
        """Empty each cluster and place its members afresh, keeping what lowers the loss."""
        improved = False
        for cluster in np.flatnonzero(self.sizes > 1):
            members = rng.permutation(np.flatnonzero(self.labels == cluster))
            change = -sum(self._lift(series)[1] for series in members)
            for series in members:
                costs, _ = self._lift(series)
                self._move(series, int(costs.argmin()))
                change += costs.min()
            if change < -_TOLERANCE:
                improved = True
            else:
                for series in members:
                    self._move(series, cluster)
        return improved
