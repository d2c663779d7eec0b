"""A general streaming framework. It knows nothing of relays or radios."""

from teflow.runtime.block import Block, Composite
from teflow.runtime.flowgraph import Flowgraph
from teflow.runtime.harness import run_block
from teflow.runtime.ports import In, MessageIn, MessageOut, Out
from teflow.runtime.scheduler import Scheduler
from teflow.runtime.stream import Chunk, Samples, Tag

__all__ = [
    "Block",
    "Chunk",
    "Composite",
    "Flowgraph",
    "In",
    "MessageIn",
    "MessageOut",
    "Out",
    "Samples",
    "Scheduler",
    "Tag",
    "run_block",
]
