"""A figure's numbers as a MAT-file of version 5, which MATLAB, Octave and SciPy read."""

import io
import json
import re
from typing import Any

import numpy as np
from scipy.io import savemat

from teflow.experiment.chart import Chart, Curve, is_number
from teflow.experiment.labels import without_markup

_LONGEST_NAME = 63


def mat_file(chart: Chart, notes: list[str], origin: dict[str, Any], configuration: dict[str, Any]) -> bytes:
    """No variable has the name of one of MATLAB's functions, such as xlabel or version, which `load` would hide."""
    x_label, y_label = (_text(without_markup(label)) for label in chart.axis_labels())
    variables = {
        "curves": _struct_array(chart),
        "x_label": x_label,
        "y_label": y_label,
        "x_names": _cells(list(map(without_markup, chart.categories))),
        "notes": _cells(notes),
        "seed": np.uint64(origin["seed"]),
        "configuration": json.dumps(configuration),
        "teflow_version": origin["teflow"],
        "format_version": float(origin["version"]),
    }
    savemat(content := io.BytesIO(), variables, long_field_names=True, oned_as="column")
    return content.getvalue()


def _struct_array(chart: Chart) -> np.ndarray:
    """A struct for each curve, with what is drawn and then a field for each column of its points."""
    columns = list(dict.fromkeys(key for curve in chart.curves for row in curve.rows for key in row))
    names = _valid_names(["label", "x", "y", "low", "high", *columns])
    structs = np.empty((1, len(chart.curves)), [(name, object) for name in names])
    for index, curve in enumerate(chart.curves):
        drawn = [curve.column(chart.view.plot + end) for end in ("", "_low", "_high")]
        fields = (_field(curve, column) for column in columns)
        structs[0, index] = (_text(without_markup(curve.label)), np.array(curve.x, float), *drawn, *fields)
    return structs


def _field(curve: Curve, column: str) -> np.ndarray:
    """A row for each point: doubles where that can be, and else cells of text."""
    values = [row.get(column) for row in curve.rows]
    if all(value is None or isinstance(value, int | float) for value in values):
        return curve.column(column)
    if all(
        isinstance(each, list) and 0 < len(each) == len(values[0] or []) and all(map(is_number, each))
        for each in values
    ):
        return curve.column(column)
    return _cells([value if isinstance(value, str) else json.dumps(value) for value in values])


def _cells(texts: list[str]) -> np.ndarray:
    return np.array(list(map(_text, texts)), object).reshape(-1, 1)


def _text(text: str) -> str:
    """Octave reads as many bytes as there are characters, so that of "10°" it would lose the end but for a space."""
    return text.ljust(len(text.encode()))


def _valid_names(keys: list[str]) -> list[str]:
    """network.power_db becomes network_power_db. Names that would be equal are numbered."""
    names: list[str] = []
    for key in keys:
        name = stem = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"[^A-Za-z0-9]+", "_", key))[:_LONGEST_NAME]
        number = 1
        while name in names:
            number += 1
            name = f"{stem[: _LONGEST_NAME - 1 - len(str(number))]}_{number}"
        names.append(name)
    return names
