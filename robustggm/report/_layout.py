"""Where the nodes of a network go, so that related ones are near and none overlap.

Positions lie in the square from -1 to 1, which is `side(p)` inches wide at full size.
"""

import textwrap
from collections.abc import Sequence

import numpy as np

from robustggm._options import optional_module
from robustggm._typing import Array

LAYOUTS = ("spring", "circle")
MOST_LABELS = 120
SHORT = 4  # characters of a name that fit in a round node
_LONGEST_LINE = 28  # characters
_MOST_TO_UNCOVER = 40  # nodes
_FILLED = 0.25  # the most of the square that the nodes may cover
_GRID = 41  # candidate positions along each side, for a node that is added to a layout
_MOST_TO_AVOID = 60  # of the strongest edges, which an added node keeps off


def side(p: int, longest_label: int = 0) -> float:
    """Return the width of the drawing, in inches."""
    return float(np.clip(1.25 * np.sqrt(p * max(longest_label / 10, 1)), 4.5, 9.0))


def wrapped(label: object) -> str:
    """Break a long label, such as the wording of an item, into lines."""
    text = str(label)
    if len(text) <= _LONGEST_LINE or "\n" in text:
        return text
    return textwrap.fill(text, max(16, int(1.8 * len(text) ** 0.5) + 4), break_long_words=False)


def longest_line(labels: Sequence[str]) -> int:
    """Return the most characters in one line of any label."""
    return max(len(line) for label in labels for line in label.split("\n"))


def node_sizes(labels: Sequence[str]) -> Array:
    """Return each node's width and height, in units of the font's size. "" is a dot."""
    lengths = np.array([longest_line([label]) for label in labels])
    lines = np.array([label.count("\n") + 1 for label in labels])
    sizes = np.column_stack([0.6 * lengths + 1.0, 0.6 + 1.2 * lines])
    if max(map(len, labels)) <= SHORT:
        sizes[:] = 0.62 * max(lengths.max(), 2) + 1.3
    sizes[lengths == 0] = 0.9
    return sizes


def place(
    name: str, labels: Sequence[str], j: Array, k: Array, strength: Array, groups: Array
) -> Array:
    """Return the positions of a named layout, given the edges with the strongest first."""
    p = len(labels)
    if name == "circle" or len(strength) == 0:
        angles = np.pi / 2 - 2 * np.pi * np.argsort(np.argsort(groups, kind="stable")) / p
        places = np.column_stack([np.cos(angles), np.sin(angles)])
    else:
        places = _springs(p, j, k, strength / strength.max())
    if name == "circle" or p > 1500:
        return places
    sizes = node_sizes(labels)
    unit = min(
        2 * 10 / 72 / side(p, longest_line(labels)),
        np.sqrt(4 * _FILLED / np.prod(sizes + 0.7, axis=1).sum()),
    )
    if p <= _MOST_TO_UNCOVER:
        places = _off_edges(places, j[: 2 * p], k[: 2 * p], 2.2 * unit)
    return _separate(places, (sizes + 0.7) * unit)


def add_nodes(places: Array, labels: Sequence[str], j: Array, k: Array, strength: Array) -> Array:
    """Place the nodes that `places` lacks, without moving the others. Edges come strongest first.

    Each takes the point of a grid that is nearest to its neighbours, among those where it
    overlaps the least with other nodes, lies on no edge, and sends no edge through a node.
    """
    width = float(np.ptp(places, axis=0).max()) or 2.0
    unit = width * 10 / 72 / side(len(labels), longest_line(labels))  # the font's size
    p = len(places)
    sizes = (np.vstack([node_sizes(labels[:p]), node_sizes(labels[p:])]) + 1.5) * unit
    centre = (places.max(axis=0) + places.min(axis=0)) / 2
    steps = np.linspace(-0.65, 0.65, _GRID) * width  # a margin, in case the inside is full
    grid = centre + np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    for node in range(p, len(labels)):
        own = np.flatnonzero(j == node)[:_MOST_TO_AVOID]
        others = np.flatnonzero(j < node)[:_MOST_TO_AVOID]
        neighbours = places[k[own]]
        lengths = np.linalg.norm(grid[:, None] - neighbours, axis=2)
        cost = np.average(lengths, axis=1, weights=strength[own]) / width

        # Empirical weights: hiding a node is worst, then an edge that seems to end at a node.
        apart = np.abs(grid[:, None] - places) / ((sizes[node] + sizes[:node]) / 2)
        cost += 10 * np.maximum(1.3 - apart.max(axis=2).min(axis=1), 0)
        for start, end in zip(places[j[others]], places[k[others]]):
            cost += _depth(grid / sizes[node], start / sizes[node], end / sizes[node])
        if node <= MOST_LABELS:
            for neighbour in k[own]:
                rest = np.arange(node) != neighbour
                scale = sizes[:node][rest]
                ends = grid[:, None] / scale, places[neighbour] / scale
                cost += 2 * _depth(places[rest] / scale, *ends).sum(axis=1)
        places = np.vstack([places, grid[cost.argmin()]])
    return places


def _depth(point: Array, start: Array, end: Array) -> Array:
    """Return how far a segment cuts into the disc of diameter 1 about a point."""
    along = end - start
    share = ((point - start) * along).sum(axis=-1) / np.maximum((along**2).sum(axis=-1), 1e-18)
    nearest = start + np.clip(share, 0, 1)[..., None] * along
    return np.maximum(0.5 - np.linalg.norm(point - nearest, axis=-1), 0)


def _springs(p: int, j: Array, k: Array, strength: Array) -> Array:
    """Run Fruchterman and Reingold's springs, with a weak pull that keeps lone nodes near."""
    networkx = optional_module("networkx", "plot")
    graph = networkx.empty_graph(p + 1)
    weights = strength ** (1.0 if p <= 60 else 1.5)
    weights *= p / weights.sum()
    graph.add_weighted_edges_from(zip(j.tolist(), k.tolist(), weights.tolist()))
    graph.add_weighted_edges_from((node, p, 0.03) for node in range(p))
    best = np.zeros((p, 2))
    least = np.inf
    for seed in range(6 if p <= 60 else 1):
        found = networkx.spring_layout(graph, seed=seed, iterations=250 if p < 499 else 50)
        places = np.array([found[node] for node in range(p)])
        places -= places.mean(axis=0)
        length = weights @ np.linalg.norm(places[j] - places[k], axis=1) / places.std()
        best, least = (places, length) if length < least else (best, least)
    # Springs crowd the core. Moving halfway to an even disc leaves room, and keeps the order.
    best = best @ np.linalg.eigh(best.T @ best)[1][:, ::-1]
    radii = np.maximum(np.linalg.norm(best, axis=1), 1e-9)
    even = np.sqrt((np.argsort(np.argsort(radii)) + 0.5) / p)
    best *= ((even + radii / radii.max()) / radii)[:, None]
    return 2 * (best - best.min(axis=0)) / np.maximum(np.ptp(best, axis=0), 1e-9) - 1


def _off_edges(places: Array, j: Array, k: Array, clearance: float) -> Array:
    """Move nodes off the strongest edges of others, which would seem to end at them."""
    for _ in range(40 * bool(len(j))):
        along = places[k] - places[j]
        offsets = places[:, None] - places[j]
        normals = along[:, ::-1] * [1, -1] / np.maximum(np.hypot(*along.T), 1e-9)[:, None]
        share = (offsets * along).sum(axis=2) / np.maximum((along**2).sum(axis=1), 1e-18)
        sides = (offsets * normals).sum(axis=2)
        depth = np.maximum(clearance - np.abs(sides), 0) * (np.abs(share - 0.5) < 0.45)
        places = np.clip(places + 0.2 * np.copysign(depth, sides) @ normals, -1, 1)
    return places


def _separate(places: Array, sizes: Array) -> Array:
    """Push overlapping boxes apart, within the square."""
    reach = (sizes[:, None] + sizes) / 2
    places = places * (1 - sizes.max(axis=0) / 2) + 1e-4 * np.random.default_rng(0).random(
        places.shape
    )
    for _ in range(400 if len(places) <= 2 * MOST_LABELS else 30):
        apart = (places[:, None] - places) / reach
        distance = np.maximum(np.abs(apart).max(axis=2), 1e-9) + 2 * np.eye(len(places))
        if distance.min() >= 0.98:
            break
        push = 0.35 * np.maximum(1.03 - distance, 0) / distance
        places = np.clip(
            places + (apart * reach * push[..., None]).sum(axis=1), sizes / 2 - 1, 1 - sizes / 2
        )
    return places
