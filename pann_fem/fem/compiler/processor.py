"""What this processor can do. Code that depends on it must have it in its key in the cache."""

import hashlib
import platform
from functools import cache
from importlib import resources

from pann_fem import __version__

# The option of FFCx by which a form without the law asks for the loops. Its value is `loops_key()`.
OPTION = "pann_fem_loops"


@cache
def features() -> frozenset[str]:
    """The extensions of the instruction set; none where they are unknown."""
    if platform.machine() not in ("x86_64", "aarch64"):
        return frozenset()
    try:
        with open("/proc/cpuinfo") as lines:
            found = next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return frozenset()
    return frozenset(found.partition(":")[2].split())


def vector_target() -> str:
    """The widest vectors, as a C compiler's target attribute; empty for its default."""
    return next((f"{x},fma" for x in ("avx512f", "avx2") if {x, "fma"} <= features()), "")


def loops_key() -> str:
    """What tells this release's loops, for this kind of processor, from others in the cache."""
    return f"{__version__} {_digest()} {vector_target()}"


@cache
def _digest() -> str:
    return hashlib.sha1(resources.files(__package__).joinpath("loops.h").read_bytes()).hexdigest()
