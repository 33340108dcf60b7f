"""Where the pictures of a solve are drawn: in a helper, if a command has opened one, or here.

Loading Matplotlib takes as long as a small solve. The helper does that meanwhile, on an idle core.
"""

import pickle
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from pann_fem._helper import Channel, started
from pann_fem._machine import usable_cores

_channel: ContextVar[Channel | None] = ContextVar("the studio's helper", default=None)


@contextmanager
def opened() -> Iterator[None]:
    if usable_cores() == 1:
        yield
        return
    with started() as helper, closing(Channel(helper, pickle.dumps(_prepare))) as channel:
        token = _channel.set(channel)
        try:
            yield
        finally:
            _channel.reset(token)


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
