"""A sweep's points sorted into labelled curves, as a figure and a .mat file hold them."""

import json
import math
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from teflow.errors import InputError
from teflow.experiment.axes import AFTER_FEC, CURVE, MEASURES, POSITION, describe_rates
from teflow.experiment.labels import Quantity, axis_label, legend_label, quantity_of, tick_label, typeset
from teflow.experiment.view import View, check_math

Row = dict[str, Any]


class Curve(NamedTuple):
    label: str
    x: list[float]
    rows: list[Row]

    def column(self, name: str) -> np.ndarray:
        """NaN where a point lacks it."""
        return np.array([row.get(name) for row in self.rows], float)


class Chart(NamedTuple):
    view: View
    curves: list[Curve]
    x: Quantity
    y: Quantity
    categories: list[str]
    """For a key whose values are no numbers: the names of x = 1, 2 and so on."""

    def axis_labels(self, x_unit: str | None = None, y_unit: str | None = None) -> tuple[str, str]:
        """The user's own, or else the quantities' in these units."""
        look = self.view.look
        x, y = self.x._replace(unit=x_unit or self.x.unit), self.y._replace(unit=y_unit or self.y.unit)
        return (
            axis_label(x) if look.xlabel is None else typeset(look.xlabel),
            axis_label(y) if look.ylabel is None else typeset(look.ylabel),
        )


def make_chart(keys: list[str], rows: list[Row], view: View) -> Chart:
    if all(row.get(view.plot) is None for row in rows):
        cause = (
            "only the blocks engine measures" if view.plot in AFTER_FEC else "is measured only if asked for"
        )
        raise InputError(f"no point has {view.plot}, which {cause}; measure again with --plot {view.plot}")
    key = str(view.against)
    if any(key not in row for row in rows):
        raise InputError(f"the points have no {key}")
    quantity, positions = _positions([row[key] for row in rows], key)
    categories: list[str] = []
    if not all(map(is_number, positions)):
        categories, positions = _categories(rows, key, view.look.bare)
    groups: dict[str, list[tuple[float, Row]]] = {}
    for position, row in zip(positions, rows, strict=True):
        groups.setdefault(json.dumps([row[each] for each in view.curve_keys(keys)]), []).append(
            (position, row)
        )
    view.look.check_labels(len(groups))
    curves = []
    for index, group in enumerate(groups.values()):
        x, members = map(list, zip(*sorted(group, key=lambda pair: pair[0]), strict=True))
        values = {each: members[0][each] for each in view.curve_keys(keys)}
        own = view.look.labels[index] if view.look.labels else values.get(CURVE)
        curves.append(Curve(legend_label(values) if own is None else typeset(check_math(own)), x, members))
    measure = Quantity(MEASURES[view.plot], unit="bit/s" if view.plot == "goodput" else "")
    return Chart(view, curves, quantity, measure, categories)


def rates_of(rows: list[Row]) -> str:
    """Empty for a stored result that has none."""
    rates = [row["bits_per_use"] for row in rows if "bits_per_use" in row]
    return describe_rates(rates) if rates else ""


def is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _positions(values: list[Any], key: str) -> tuple[Quantity, list[Any]]:
    """What the axis shows, and where each value lies on it. Lists lie by the one item in which they differ."""
    quantity = quantity_of(key)
    if key == POSITION:
        return Quantity("relay position (0: source, 1: destination)"), values
    if all(
        isinstance(each, list) and len(each) == len(values[0]) and all(map(is_number, each))
        for each in values
    ):
        table, is_place = np.array(values, float), key.startswith("channel.places.")
        if len(moving := np.flatnonzero(np.ptp(table, axis=0))) == 1:
            item = f"${'xyz'[moving[0]]}$" if is_place else f"item {moving[0] + 1}"
            return quantity._replace(words=f"{quantity.words}, {item}"), table[:, moving[0]].tolist()
        if is_place:
            way = list(dict.fromkeys(map(tuple, values)))
            gone = dict(zip(way, accumulate(map(math.dist, way, way[1:]), initial=0.0), strict=True))
            words = f"{quantity.words} along its way from {tick_label(key, values[0])}"
            return quantity._replace(words=words), [gone[tuple(each)] for each in values]
    return quantity, values


def _categories(rows: list[Row], key: str, bare: bool) -> tuple[list[str], list[int]]:
    """Their names, and each row's. They give their rates if those differ."""
    members: dict[str, list[Row]] = {}
    for row in rows:
        members.setdefault(json.dumps(row[key]), []).append(row)
    rated = not bare and len(set(map(rates_of, members.values()))) > 1
    names = [
        (typeset(each[0][key]) if key == CURVE else tick_label(key, each[0][key]))
        + f"\n{rates_of(each)}" * rated
        for each in members.values()
    ]
    numbers = {value: number for number, value in enumerate(members, 1)}
    return names, [numbers[json.dumps(row[key])] for row in rows]
