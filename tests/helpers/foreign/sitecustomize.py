"""Shows teflow's modules a standard library that lacks what it lacks on TEFLOW_TEST_PLATFORM.

Python imports it at start-up if this folder is on PYTHONPATH, and so do spawned workers. Other packages see Linux.
"""

import builtins
import os
import re
import select
import stat
import sys
from types import ModuleType, SimpleNamespace

PLATFORM = os.environ["TEFLOW_TEST_PLATFORM"]
LACKS = {
    "darwin": {
        "os": r"sched_[gs]etaffinity|O_TMPFILE|O_PATH|pipe2|eventfd|memfd_create|posix_fa.*|fdatasync|pidfd_open",
        "select": r"e?poll|E?POLL.*",
    },
    "win32": {
        "os": r"sched_.*|O_(TMPFILE|PATH|NONBLOCK|CLOEXEC|DIRECTORY|NOFOLLOW)|pipe2|eventfd|memfd_create|posix_.*"
        r"|fdatasync|pidfd_open|fork|register_at_fork|WNOHANG|fchmod|killpg|[gs]etsid|gete?[ug]id|mkfifo|nice"
        r"|p(read|write)|[gs]et_blocking|sysconf|statvfs|uname|getloadavg",
        "select": r"e?poll|E?POLL.*|PIPE_BUF|select",  # its select takes only sockets
        "signal": r"SIG(HUP|KILL|USR.|PIPE|ALRM|CHLD|QUIT|STOP)|pthread_.*|alarm|setitimer",
        "socket": r"AF_UNIX|CMSG_.*|MSG_DONTWAIT|SO_REUSEPORT",
    },
}[PLATFORM]
CHANGED = {"sys": {"platform": PLATFORM}}
MODULES = {}


def peek(descriptor):
    poll = select.poll()
    poll.register(descriptor, select.POLLIN)
    events = sum(event for _, event in poll.poll(0))
    if events == select.POLLHUP:
        raise BrokenPipeError
    return events, 0


def poll_sockets(sources, milliseconds):
    for source, _ in sources:
        mode = os.fstat(source).st_mode if isinstance(source, int) else 0  # ZeroMQ's own have no type
        assert stat.S_IFMT(mode) in (0, stat.S_IFSOCK), "Windows waits only for sockets"
    return sys.modules["zmq"].zmq_poll(sources, milliseconds)


if PLATFORM == "win32":
    CHANGED |= {"os": {"name": "nt"}, "zmq": {"has": lambda what: what != "ipc", "zmq_poll": poll_sockets}}
    MODULES = dict.fromkeys(("fcntl", "resource", "termios", "pwd", "grp"))
    MODULES |= {"_winapi": SimpleNamespace(PeekNamedPipe=peek), "msvcrt": SimpleNamespace(get_osfhandle=int)}


class View(ModuleType):
    def __getattr__(self, name):
        if re.fullmatch(LACKS.get(self.__name__, ""), name):
            raise AttributeError(f"{PLATFORM} has no {self.__name__}.{name}")
        changed = CHANGED.get(self.__name__, {})
        return changed[name] if name in changed else getattr(sys.modules[self.__name__], name)

    def __setattr__(self, name, value):
        setattr(sys.modules[self.__name__], name, value)


def foreign_import(name, globals=None, locals=None, fromlist=(), level=0, real=builtins.__import__):
    ours = (globals or {}).get("__name__", "").partition(".")[0] == "teflow"
    if ours and name in MODULES:
        if MODULES[name] is None:
            raise ModuleNotFoundError(f"{PLATFORM} has no {name}", name=name)
        return MODULES[name]
    module = real(name, globals, locals, fromlist, level)
    return View(name) if ours and (name in LACKS or name in CHANGED) else module


builtins.__import__ = foreign_import
sys.modules["raptorq"] = None  # it has no wheel there
