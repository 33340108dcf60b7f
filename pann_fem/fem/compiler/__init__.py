"""The way from the law to UFL, and through FFCx; docs/maintainers/compiler.md explains it.

`rule` makes the law one operator of UFL, and `lowering` writes that out when FFCx takes over.
FFCx would unroll it. `layers` finds the layers again, `statements` writes them as loops, `blocks`
writes the element matrix as one, and `loops` hands those to FFCx. `patches` installs all this.
"""
