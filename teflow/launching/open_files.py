"""Each end of a link takes a descriptor or more, and macOS starts a process with room for only 256."""

import contextlib
import sys

_WANTED = 10_240  # the most that every macOS grants


def allow_many_open_files() -> None:
    """Raise this process's soft limit, as far as the hard one lets it."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _WANTED if hard == resource.RLIM_INFINITY else min(_WANTED, hard)
        if soft != resource.RLIM_INFINITY and soft < wanted:
            with contextlib.suppress(OSError, ValueError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
