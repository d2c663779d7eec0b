"""Where each block lies on Companion's canvas: tables on top, and below them signals from left to right."""

from collections import defaultdict

from teflow.scenario.grc.document import Drawing, DrawnBlock
from teflow.scenario.grc.vocabulary import ORDER

_MARGIN, _LINE, _PORT = 16, 16, 32
_TABLE_COLUMN, _WIRED_COLUMN = 208, 320
_TABLES_IN_A_ROW = 4


def positions(drawing: Drawing) -> dict[str, list[int]]:
    """The first place is left to the Options block."""
    columns = _columns(drawing)
    loose = [None, *(each for each in drawing.blocks if each.name not in columns)]
    places: dict[str, list[int]] = {}
    top = _MARGIN
    for first in range(0, len(loose), _TABLES_IN_A_ROW):
        row = loose[first : first + _TABLES_IN_A_ROW]
        places |= {each.name: [_MARGIN + i * _TABLE_COLUMN, top] for i, each in enumerate(row) if each}
        top += max(_height(each, drawing) if each else 8 * _LINE for each in row)
    bottoms: dict[int, int] = defaultdict(lambda: top)
    for block in drawing.blocks:
        if (column := columns.get(block.name)) is not None:
            places[block.name] = [_MARGIN + column * _WIRED_COLUMN, bottoms[column]]
            bottoms[column] += _height(block, drawing)
    return places


def _columns(drawing: Drawing) -> dict[str, int]:
    """Each wired block lies right of all that feed it, but for one in each loop."""
    waiting: dict[str, set[str]] = defaultdict(set)
    for wire in drawing.wires:
        waiting[wire.source] |= set()
        waiting[wire.target].add(wire.source)
    columns: dict[str, int] = {}
    while waiting:
        ready = [name for name, feeds in waiting.items() if feeds <= columns.keys()] or [next(iter(waiting))]
        for name in ready:
            columns[name] = 1 + max((columns.get(feed, -1) for feed in waiting.pop(name)), default=-1)
    return columns


def _height(block: DrawnBlock, drawing: Drawing) -> int:
    inputs = sum(wire.target == block.name for wire in drawing.wires)
    return max((len(block.parameters.keys() - {ORDER}) + 3) * _LINE, max(inputs, 2) * _PORT) + 2 * _MARGIN
