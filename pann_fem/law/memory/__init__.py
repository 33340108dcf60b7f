"""What a material remembers: Maxwell branches that relax, and softening after a greatest strain.

It is written once, over `Ops`, for learned laws and plain ones. docs/methods/memory.md has the
equations.
"""
