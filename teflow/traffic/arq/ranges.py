"""A set of byte offsets, kept as ranges."""

from bisect import bisect_left, bisect_right


class Ranges:
    """Each range includes its start and excludes its stop."""

    def __init__(self) -> None:
        self._edges: list[int] = []
        """Start, stop, start, stop and so on, rising."""

    def __bool__(self) -> bool:
        return bool(self._edges)

    @property
    def first(self) -> tuple[int, int]:
        return self._edges[0], self._edges[1]

    def add(self, start: int, stop: int) -> None:
        self._set(start, stop, True)

    def remove(self, start: int, stop: int) -> None:
        self._set(start, stop, False)

    def within(self, start: int, stop: int) -> list[tuple[int, int]]:
        if start >= stop:
            return []
        low, high = bisect_right(self._edges, start), bisect_left(self._edges, stop)
        edges = [start] * (low % 2) + self._edges[low:high] + [stop] * (high % 2)
        return list(zip(edges[::2], edges[1::2], strict=True))

    def _set(self, start: int, stop: int, inside: bool) -> None:
        if start < stop:
            low, high = bisect_left(self._edges, start), bisect_right(self._edges, stop)
            self._edges[low:high] = [start] * (low % 2 != inside) + [stop] * (high % 2 != inside)
