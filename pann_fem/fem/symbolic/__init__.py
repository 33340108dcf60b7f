"""The way from the law to UFL.

`trace` runs the law once per architecture on the symbols of `graph`. `lowering` turns the nodes
that a form needs into UFL, and `rule` tells UFL the derivatives and the degree of the result. FFCx
would unroll that UFL: `layers` finds its layers again, and `loops` has them compiled as loops.
"""
