"""`python -m pann_fem` is the `pann-fem` command."""

from pann_fem.cli import command

if __name__ == "__main__":
    command()
