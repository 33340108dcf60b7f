"""Freeing PETSc's objects under MPI, where what Python drops waits until all ranks clean it up."""

from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

_communicators: list[MPI.Comm] = []
_released: list[Any] = []


def lasting(comm: MPI.Comm) -> MPI.Comm:
    """One communicator for all meshes on these ranks. Nothing would clean up a mesh's own."""
    if not any(one.Compare(comm) == MPI.CONGRUENT for one in _communicators):
        _communicators.append(comm.Dup())
    return next(one for one in _communicators if one.Compare(comm) == MPI.CONGRUENT)


def clean_up(comm: Any) -> None:
    """Collective."""
    for _ in range(2):  # a context, and then what it held
        PETSc.garbage_cleanup(comm)
        _released.clear()


class Context:
    """Of a Python KSP or PC. It outlives the cleaning, since PETSc loses what is dropped in it."""

    def destroy(self, owner: Any) -> None:
        if owner.comm.size > 1:
            _released.append(self)
