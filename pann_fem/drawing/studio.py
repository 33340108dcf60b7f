"""Where the pictures of a solve are drawn: in a helper, if a command has opened one, or here.

Loading Matplotlib takes as long as a small solve. The helper does that meanwhile, on an idle core.
"""

import pickle
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from pann_fem._helper import Channel, started
from pann_fem._machine import usable_cores

_channel: ContextVar[Channel | None] = ContextVar("the studio's helper", default=None)


@contextmanager
def opened() -> Iterator[None]:
    with ExitStack() as stack:
        with suppress(OSError):  # as at a limit on the number of processes
            if usable_cores() > 1:
                channel = Channel(stack.enter_context(started()), pickle.dumps(_prepare))
                stack.callback(channel.close)
                stack.callback(_channel.reset, _channel.set(channel))
        yield


def picture(*arguments: Any) -> bytes:
    """The PNG file of `solve.figure`."""
    return _drawn("picture", arguments)


def animation(*arguments: Any) -> bytes:
    """As `solve.animation`."""
    return _drawn("animation", arguments)


def _drawn(name: str, arguments: tuple[Any, ...]) -> bytes:
    if channel := _channel.get():
        with suppress(Exception):  # whatever it was, this process meets it itself
            return bytes(channel.do((name, arguments)))
    return _draw((name, arguments))


def _draw(task: tuple[str, tuple[Any, ...]]) -> bytes:
    from pann_fem.drawing import solve

    name, arguments = task
    return bytes(getattr(solve, name)(*arguments))


def _prepare() -> Callable[[tuple[str, tuple[Any, ...]]], bytes]:
    from pann_fem.drawing import solve

    solve.load_fonts()
    return _draw
