"""A flowgraph file as a block: a composite with the file's ports and parameters."""

import functools
import hashlib
import json
import re
import stat
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal
from weakref import WeakKeyDictionary

from pydantic import BaseModel, ConfigDict, Field

from teflow._support.clashes import Use
from teflow._support.files import as_path
from teflow._support.plugins import anchored, is_given
from teflow._support.settings import Versioned, explained, takes_text
from teflow._support.text import read_toml
from teflow.errors import InputError, trying_to, within
from teflow.runtime import Block, Composite, Flowgraph, In, MessageIn, MessageOut, Out
from teflow.runtime.flowgraph import note_files
from teflow.runtime.names import check_name
from teflow.runtime.substitution import Maker, class_of
from teflow.scenario.inputs import files_named
from teflow.scenario.parameters import Parameter, declared, filled, places_of
from teflow.scenario.reading import anchor_modules, find_beside, locate, names_flowgraph, path_beside
from teflow.scenario.registry import find_maker, library
from teflow.scenario.rewiring import BlockEntry, Enclosure, Finder, Replacement, Wiring, rewire

MAX_LEVELS = 16
MAX_INCLUDED_BLOCKS = 5000
PortKind = Literal["in", "out", "message_in", "message_out"]

_PORTS = {"in": In, "out": Out, "message_in": MessageIn, "message_out": MessageOut}
_KEYS_OF_A_RUN = ("network", "channel", "radios", "calibration", "hosts", "links", "seed", "keep")
_NOT_PARAMETERS = {*BlockEntry.model_fields, *dir(BaseModel), "Config", "self"}
_TOO_MANY = f"included files make more than the limit of {MAX_INCLUDED_BLOCKS} blocks"
_made: WeakKeyDictionary[Flowgraph, int] = WeakKeyDictionary()
"""How many blocks files have put into each graph. Patterns can make it more than the files show."""


class _Content(Versioned):
    """The keys of a Scenario that a block may have."""

    model_config = ConfigDict(defer_build=True)  # most runs include nothing

    ports: dict[str, PortKind] = Field(default_factory=dict)
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    blocks: dict[str, BlockEntry] = Field(default_factory=dict)
    replace: dict[str, Replacement] = Field(default_factory=dict)
    disconnect: list[str] = Field(default_factory=list)
    connections: list[str] = Field(default_factory=list)


@dataclass(frozen=True)
class File:
    """An included file, as it was read."""

    path: Path
    state: Hashable
    """It changes with the file, and with any that it includes."""
    tables: dict[str, Any] = field(compare=False)
    content: _Content = field(compare=False)
    inner: dict[str, type["FileBlock"]] = field(compare=False)
    """The files that it includes, under their `type` as it writes that."""

    @functools.cached_property
    def levels(self) -> int:
        return 1 + max((each._file.levels for each in self.inner.values()), default=0)

    @functools.cached_property
    def size(self) -> int:
        """The blocks that it names, with those of the files in it."""
        return sum(
            self.inner[each]._file.size + 1 if each in self.inner else 1 for each in types_in(self.content)
        )

    @functools.cached_property
    def texts(self) -> set[str]:
        """The parameters that go only where text is taken."""
        uses = {name: places_of(name, self.tables) for name in self.content.parameters}
        return {name for name, places in uses.items() if places and all(map(self._takes_text, places))}

    def find(self, type_name: str) -> Maker:
        folder = self.path.parent
        return self.inner.get(type_name) or _plain_maker(anchored(type_name, folder), folder)

    def _takes_text(self, place: Sequence[str]) -> bool:
        return is_text_parameter(self.content, place, self.find) or takes_text(_Content, place)


class FileBlock(Enclosure):
    """Each included file has a subclass."""

    _file: ClassVar[File]

    def build(self, graph: Flowgraph) -> None:
        file = self._file
        _made[graph] = _made.get(graph, 0) + len(file.content.blocks) + len(file.content.replace)
        if _made[graph] > MAX_INCLUDED_BLOCKS:
            raise InputError(_TOO_MANY)
        with within(shown(file.path)):
            tables = filled(file.tables, self.settings())
            find_beside(tables, file.path.parent)
            anchor_modules(tables, file.path.parent)
            content = _checked(tables)
            rewire(graph, content, file.find, self)
        note_files(graph, read=[Use("an included flowgraph", file.path), *files_named(tables)])


def load_block(path: str | Path) -> type[Composite]:
    """The class of block that a flowgraph file describes, with the file's ports and parameters.

    Selector = load_block("selector.toml")
    graph.connect(source, Selector(offset_hz="200 kHz"), sink)

    Args:
        path: The file, or the name of a bundled one.
    """
    return Reader().block(locate(as_path(path)))


class Reader:
    """Finds the types that a flowgraph names. It reads each included file once."""

    def __init__(self, top: Path | None = None) -> None:
        self._known: dict[Path, type[FileBlock]] = {}
        self._chain = [top] if top else []
        """The files that are being read, each included by the one before."""
        self._longest_chain = len(self._chain) + MAX_LEVELS

    def find(self, type_name: str) -> Maker:
        if names_flowgraph(type_name):
            return self.block(locate(as_path(type_name)))
        return _plain_maker(type_name, self._chain[0].parent if self._chain else Path())

    def block(self, path: Path) -> type[FileBlock]:
        if path.suffix.lower() == ".grc":
            raise InputError(f"{shown(path)} is a .grc, and only a flowgraph in TOML can be a block")
        if "\0" in str(path):
            raise InputError(f"{str(path)!r:.80} cannot be the name of a file")
        with trying_to(f"read {shown(path)}"):
            if not stat.S_ISREG(path.stat().st_mode):  # a pipe would never end
                raise InputError(f"{shown(path)} is not a plain file")
        self._refuse_a_circle(path)
        path = path.parent.resolve() / path.name
        if path not in self._known and len(self._chain) < self._longest_chain:
            self._known[path] = self.define(read_toml(path), path)
        if path not in self._known or len(self._chain) + self._known[path]._file.levels > self._longest_chain:
            raise InputError(f"files include each other more than the limit of {MAX_LEVELS} deep")
        return self._known[path]

    def define(self, tables: dict[str, Any], path: Path) -> type[FileBlock]:
        """The block of a file that holds these tables."""
        with within(shown(path)):
            content = _checked(tables)
            declared(tables)
            _check_names(content)
            self._chain.append(path)
            try:
                inner = dict(self._inner(content, path.parent))
            finally:
                self._chain.pop()
            block = _class_of(File(path, (repr(tables), *inner.values()), tables, content, inner))
            if block._file.size > MAX_INCLUDED_BLOCKS:
                raise InputError(_TOO_MANY)
        return block

    def files(self, wiring: Wiring) -> list[File]:
        """Each that a scenario includes, directly or through others."""
        found: dict[Path, File] = {}

        def visit(block: Any) -> None:
            if isinstance(file := getattr(block, "_file", None), File) and file.path not in found:
                found[file.path] = file
                for each in file.inner.values():
                    visit(each)

        for key, type_name in _typed(wiring):
            if names_flowgraph(type_name) or is_given(type_name):
                with within(key):
                    visit(self.find(type_name))
        return list(found.values())

    def _inner(self, content: _Content, folder: Path) -> Iterator[tuple[str, type[FileBlock]]]:
        for key, type_name in _typed(content):
            if names_flowgraph(type_name):
                with within(key):
                    block = self.block(path_beside(type_name, folder) or locate(as_path(type_name)))
                yield type_name, block

    def _refuse_a_circle(self, path: Path) -> None:
        for index, outer in enumerate(self._chain):
            with suppress(OSError):
                if outer.samefile(path):
                    circle = " -> ".join(map(shown, [*self._chain[index:], path]))
                    raise InputError(f"a flowgraph cannot include itself: {circle}")


def types_in(wiring: Wiring) -> list[str]:
    return [type_name for _, type_name in _typed(wiring)]


def is_text_parameter(wiring: Wiring | None, steps: Sequence[str], find: Finder) -> bool:
    """Whether the steps lead to a block's parameter that takes nothing but text."""
    match steps:
        case ["blocks" | "replace" as table, name, word, *inner] if word not in BlockEntry.model_fields:
            kinds = [kind for kind in library().values() if hasattr(kind, word)]
            if wiring and (entry := getattr(wiring, table).get(name)) and entry.type:
                with suppress(InputError):  # it is refused where it is built
                    kinds = [class_of(find(entry.type))]
            return {_takes_text(kind, [word, *inner]) for kind in kinds} == {True}
    return False


def digest_of(files: Iterable[File]) -> str:
    """Of what they say, wherever they lie and whatever their comments and line ends."""
    return hashlib.sha256(repr([file.tables for file in files]).encode()).hexdigest()


def record_of(files: Iterable[File]) -> dict[str, Any]:
    """The key under which results keep them, if there are any."""
    included = json.dumps({str(file.path): file.tables for file in files}, default=str)
    return {"included": tables} if (tables := json.loads(included, parse_constant=str)) else {}


def shown(path: Path) -> str:
    with suppress(ValueError, OSError):
        return str(path.relative_to(Path.cwd()))
    return str(path)


def _plain_maker(type_name: str, folder: Path) -> Maker:
    try:
        return find_maker(type_name)
    except InputError:
        if path_beside(name := f"{type_name}.toml", folder):
            raise InputError(f"no block type is called {type_name!r}; did you mean {name!r}?") from None
        raise


def _typed(wiring: Wiring) -> Iterator[tuple[str, str]]:
    for table in "replace", "blocks":
        yield from (
            (f"{table}.{name}", each.type) for name, each in getattr(wiring, table).items() if each.type
        )


def _takes_text(block: type[Block], steps: list[str]) -> bool:
    if issubclass(block, FileBlock):
        return len(steps) == 1 and steps[0] in block._file.texts
    return takes_text(block.parameters(), steps)


def _checked(tables: Mapping[str, Any]) -> _Content:
    if foreign := [key for key in _KEYS_OF_A_RUN if key in tables]:
        key = f"[{foreign[0]}]" if isinstance(tables[foreign[0]], dict) else foreign[0]
        raise InputError(f"a file that is a block cannot have {key}; move that to the flowgraph that you run")
    with explained(_Content):
        content = _Content(**tables)
    if not (content.blocks or content.ports):
        raise InputError("it has no blocks")
    return content


def _check_names(content: _Content) -> None:
    for name in content.ports:
        with within("ports"):
            check_name(name)
        if name in content.blocks or name in content.parameters:
            other = "block" if name in content.blocks else "parameter"
            raise InputError(f"ports.{name}: a {other} has that name too; rename one of them")
    for table, names in ("ports", content.ports), ("parameters", content.parameters):
        for name in names:
            is_key = table == "parameters" and name in _NOT_PARAMETERS
            if is_key or name == "name" or name.startswith("_") or hasattr(FileBlock, name):
                raise InputError(f"{table}.{name}: every block has a use for that name; choose another")


@functools.lru_cache(maxsize=256)  # a sweep reads the files for every batch, and classes are never freed
def _class_of(file: File) -> type[FileBlock]:
    members: dict[str, Any] = {name: _PORTS[kind]() for name, kind in file.content.ports.items()}
    for name, parameter in file.content.parameters.items():
        default = ... if parameter.is_required else parameter.default
        members[name] = Field(default, description=parameter.description)
    members["__annotations__"] = dict.fromkeys(file.content.parameters, Any)
    members |= {"_file": file, "__doc__": f"The blocks of {file.path.name}."}
    title = re.sub(r"^(?![A-Za-z])|[^A-Za-z0-9_]+", "_", file.path.stem)[:40]
    return type(title, (FileBlock,), members)
