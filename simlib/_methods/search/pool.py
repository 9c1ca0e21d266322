"""Every replication of a search, pooled for the metamodel."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from simlib._methods.search.session import Search
from simlib._methods.space import Point
from simlib._problem import Design, Outputs


class Pool:
    """The replications so far, a row each.

    Attributes
    ----------
    points : ndarray, shape (rows, coordinates)
    streams : ndarray of int, shape (rows,)
        Rows with the same number shared a stream.
    designs : ndarray of int, shape (rows,)
        Rows with the same number have the same point.
    outputs : dict of ndarray
        The outputs that the problem uses.
    """

    def __init__(self, search: Search) -> None:
        self._search = search
        self.points = np.empty((0, len(search.space.axes)))
        self.streams = np.empty(0, dtype=np.intp)
        self.designs = np.empty(0, dtype=np.intp)
        self._numbers: dict[bytes, int] = {}
        self.outputs: dict[str, NDArray[np.float64]] = {}
        designs, streams, outputs = search.runner.earlier()
        self._streams_used = int(streams.max(initial=-1)) + 1
        if kept := [k for k, x in enumerate(designs) if search.problem.allows(x)]:
            points = np.array([search.space.point(designs[k]) for k in kept])
            self.add(points, streams[kept], {name: v[kept] for name, v in outputs.items()})

    def __len__(self) -> int:
        return len(self.streams)

    def at(self, rows: NDArray[np.intp]) -> Outputs:
        """Return the outputs in some rows."""
        return {name: values[rows] for name, values in self.outputs.items()}

    def replicated(self, fewest: int) -> Iterator[tuple[Point, Outputs]]:
        """Yield each point that has at least `fewest` replications, with their outputs."""
        for k in np.flatnonzero(np.bincount(self.designs) >= fewest):
            rows = np.flatnonzero(self.designs == k)
            yield self.points[rows[0]], self.at(rows)

    def run(self, groups: Sequence[Sequence[Point]]) -> None:
        """Run each group of points on a new stream of its own, all in one round."""
        designs: dict[bytes, Design] = {}
        rows = []
        for stream, group in enumerate(groups, start=self._streams_used):
            for key, z in {z.tobytes(): z for z in group}.items():
                if key not in designs:
                    designs[key] = self._search.space.design(z)
                rows.append((z, designs[key], stream))
        self._streams_used += len(groups)
        points, called, streams = zip(*rows, strict=True)
        outputs = self._search.runner.run(list(zip(called, streams, strict=True)), "search")
        self.add(np.array(points), np.array(streams), outputs)

    def add(self, points: Point, streams: NDArray[np.intp], outputs: Outputs) -> None:
        """Add rows. Their streams are taken to differ from those of all earlier rows."""
        numbers = np.unique(streams, return_inverse=True)[1] + len(self)
        self.points = np.vstack([self.points, points])
        self.streams = np.concatenate([self.streams, numbers])
        designs = [self._numbers.setdefault(z.tobytes(), len(self._numbers)) for z in points]
        self.designs = np.concatenate([self.designs, designs])
        for name in set(self._search.problem.outputs):
            self.outputs[name] = np.concatenate([self.outputs.get(name, []), outputs[name]])
