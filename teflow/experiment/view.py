"""What a figure shows, in whose words, and at what size."""

import re
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field

from teflow._support.settings import Settings, explained
from teflow._support.text import plain
from teflow.errors import InputError, check_names
from teflow.experiment.axes import ENERGIES, MEASURES, POWER, Measure
from teflow.experiment.labels import literal, typeset

# IEEEtran's 252 and 516 pt, which IEEE calls 3.5 and 7.16 in. An EPS that is rounded up to whole points still fits.
_NAMED_WIDTHS = {"column": "3.486in", "page": "7.138in"}
_PER_INCH = {"in": 1.0, "cm": 2.54, "mm": 25.4, "pt": 72.27}  # TeX's point, in which \the\columnwidth answers
_LEAST_INCHES, _MOST_INCHES = 1.5, 20.0


def inches(length: str) -> float:
    text = plain(length).lower()
    found = re.fullmatch(r"(\d+\.?\d*) ?(in|cm|mm|pt)", _NAMED_WIDTHS.get(text, text))
    if not found:
        raise InputError(f"{length!r:.60} is not column, page, or a length in in, cm, mm or pt, such as 88mm")
    size = float(found[1]) / _PER_INCH[found[2]]
    if not _LEAST_INCHES <= size <= _MOST_INCHES:
        raise InputError(f"{length:.60} is not from {_LEAST_INCHES:g} to {_MOST_INCHES:g} in")
    return size


def _length(value: Any) -> str:
    inches(str(value))
    return str(value)


def check_math(text: str) -> str:
    """The text, unless Matplotlib could not draw it."""
    if typeset(text) != literal(text):
        from matplotlib.mathtext import MathTextParser  # it takes half a second to load

        for line in typeset(text).split("\n"):
            try:
                MathTextParser("path").parse(line)
            except (ValueError, RecursionError) as error:
                unknown = re.search(r"Unknown symbol: (\\\w+)", str(error))
                cause = f"Matplotlib has no {unknown[1]}" if unknown else "it is not well formed"
                raise InputError(f"cannot set the math in '{text:.60}': {cause}") from None
    return text


Length = Annotated[str, BeforeValidator(_length)]
Words = Annotated[str, Field(max_length=200), AfterValidator(check_math)]


class Look(Settings):
    """The words and the size of a figure."""

    title: Words = ""
    """Above the figure."""
    xlabel: Words | None = None
    """In place of the horizontal axis's own."""
    ylabel: Words | None = None
    """And the vertical one's."""
    labels: list[Words] | None = None
    """One for each curve, in place of the legend's own."""
    width: Length | None = None
    """As printed: column, page, or a length such as 88mm."""
    height: Length | None = None
    """By default it suits the width, and grows with what stands below the axes."""
    bare: bool = False
    """Leaves the rates and warnings to your caption."""

    def given(self) -> dict[str, Any]:
        return self.model_dump(include=set(Look.model_fields), exclude_unset=True)

    def changed(self, **keys: Any) -> "Look":
        """None changes nothing."""
        with explained(Look):
            return Look(**self.given() | {key: value for key, value in keys.items() if value is not None})

    def check_labels(self, curves: int) -> None:
        if self.labels is not None and len(self.labels) != curves:
            raise InputError(f"give one label for each curve: {curves}, not {len(self.labels)}")


class View(NamedTuple):
    """What a figure of the points shows."""

    plot: Measure = "ser"
    against: str | None = None
    look: Look = Look()

    def checked(self, keys: list[str]) -> "View":
        """With the horizontal axis chosen from the swept `keys`."""
        check_names("plot", [self.plot], list(MEASURES))
        if self.against is None:
            powers = [key for key in keys if key in (POWER, *ENERGIES)]
            return self._replace(against=[*powers, *keys, "engine"][0])
        check_names("against", [self.against], [*keys, *ENERGIES, "bits_per_use", "engine"])
        return self

    def changed(
        self, keys: list[str], plot: Measure | None = None, against: str | None = None, **look: Any
    ) -> "View":
        """None changes nothing. An axis that shows something else loses the label that it was given."""
        kept = self.look.given()
        if plot not in (None, self.plot):
            kept.pop("ylabel", None)
        view = View(plot or self.plot, against or self.against).checked(keys)
        if view.against != self.against:
            kept.pop("xlabel", None)
        if view.curve_keys(keys) != self.curve_keys(keys):
            kept.pop("labels", None)
        return view._replace(look=Look(**kept).changed(**look))

    def curve_keys(self, keys: list[str]) -> list[str]:
        """Those of the swept `keys` that tell one curve from another."""
        along = (POWER, *ENERGIES) if self.against in ENERGIES else (self.against,)
        return [key for key in keys if key not in along]

    def for_print(self) -> "View":
        return self._replace(look=self.look.changed(width=self.look.width or "column"))
