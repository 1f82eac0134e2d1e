"""Orders, neighbours and groups of sites."""

import numpy as np
from scipy.spatial import KDTree

from xr_extremes._base.threads import batches
from xr_extremes._base.types import Array


def scattered_order(count: int, first: int = 0) -> Array:
    """A fixed order that covers the domain evenly from the start. The `first` sites keep their place."""
    return np.concatenate([np.arange(first), first + np.random.default_rng(0).permutation(count - first)])


def earlier_neighbours(points: Array, order: Array, most: int) -> Array:
    """For each place in `order`, the nearest sites that come before it, nearest first; -1 pads."""
    count = order.size
    ordered = points[order]
    found = np.full((count, most), -1, np.int32)

    # Each tree holds a third more sites than the last, so most of what a query finds comes earlier.
    start = 0
    while start < count:
        stop = min(count, max(2 * most, start + start // 3))
        tree = KDTree(ordered[:stop], balanced_tree=False)
        asked = min(stop, 2 * most if start == 0 else most * 3 // 2)
        # Nearby queries follow one another, which keeps the tree in cache.
        places = tree.indices[tree.indices >= start]
        for part in batches(places.size, 2**15):
            near = tree.query(ordered[places[part]], k=asked)[1].reshape(-1, asked)
            earlier = near < places[part, None]
            picked = np.argsort(~earlier, axis=1, kind="stable")[:, :most]
            sites = order[np.take_along_axis(near, picked, 1)]
            chosen = np.where(np.take_along_axis(earlier, picked, 1), sites, -1)
            found[places[part], : chosen.shape[1]] = chosen
        start = stop
    return found


def first_at_same_place(points: Array, tolerance: float = 1e-6) -> Array:
    """For each site, the first one at its place. `tolerance` is a share of the extent."""
    first = np.arange(len(points))
    reach = tolerance * float(np.linalg.norm(np.ptp(points, axis=0)))
    pairs = KDTree(points, balanced_tree=False).query_pairs(reach, output_type="ndarray")
    np.minimum.at(first, pairs[:, 1], pairs[:, 0])
    while (first[first] != first).any():
        first = first[first]
    return first


def choose_pairs(points: Array, per_site: int | None) -> tuple[Array, Array]:
    """All pairs, or about `per_site` for each site: near ones, and others on a ladder of distances."""
    count = len(points)
    if per_site is None or count - 1 <= 2 * per_site:
        return np.triu_indices(count, 1)
    generator = np.random.default_rng(0)
    sites = np.arange(count)[:, None]

    # Each rung is a random subset, about a quarter of the last. Its nearest members are twice as far away.
    rung_count = max(2, int(np.log(count / per_site) / np.log(4)) + 1)
    rungs = np.geomspace(count, min(count, 2 * per_site), rung_count)
    each = max(2, round(1.3 * per_site / rungs.size))
    codes = []
    for size in rungs.round().astype(int):
        subset = generator.permutation(count)[:size]
        others = subset[KDTree(points[subset]).query(points, k=min(each + 1, size))[1]]
        codes.append((np.minimum(sites, others) * count + np.maximum(sites, others)).ravel())

    # Sorting is many times faster than the hashing of np.unique.
    ascending = np.sort(np.concatenate(codes))
    first, second = np.divmod(ascending[np.diff(ascending, prepend=-1) > 0], count)
    return first[first != second], second[first != second]


def tiles(points: Array, sites: Array, size: int) -> list[Array]:
    """Groups of at most `size`, by cutting across the longest extent again and again."""
    parts = -(-sites.size // size)
    if parts == 1:
        return [sites]
    along = points[sites, np.argmax(np.ptp(points[sites], axis=0))]
    sites = sites[np.argsort(along, kind="stable")]
    cut = sites.size * (parts // 2) // parts
    return tiles(points, sites[:cut], size) + tiles(points, sites[cut:], size)


def site_groups(points: Array, whole: int, size: int) -> list[Array]:
    """One group of up to `whole` sites. Else tiles of neighbours, and wider tiles of ever sparser subsets."""
    if len(points) <= whole:
        return [np.arange(len(points))]
    order = scattered_order(len(points))
    groups = []
    count = len(points)
    while 2 * count > size:
        groups += tiles(points, order[:count], size)
        count //= 3
    return groups
