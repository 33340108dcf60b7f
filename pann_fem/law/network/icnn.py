"""The one convex network: its value, gradient and Hessian, written out."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

from pann_fem.law.measures.jet import Jet
from pann_fem.law.ops import Array, Ops


@dataclass(frozen=True)
class Layer:
    """z = W (gate ∘ a) + U x + b, with a the layer before and x the inputs. An absent part is None.

    Hidden layers pass z through softplus; the last has one linear neuron. With W, U and gate ≥ 0
    the network is convex and non-decreasing in x.
    """

    W: Array | None = None
    U: Array | None = None
    b: Array | None = None
    gate: Array | None = None

    def gated(self, a: Array) -> Array:
        return a if self.gate is None else self.gate * a


def _total(*terms: Array | None) -> Array:
    present = [term for term in terms if term is not None]
    return sum(present[1:], present[0])


def _times(W: Array | None, x: Array | None, ops: Ops) -> Array | None:
    return None if W is None else ops.matvec(W, x)


def _along(U: Array | None, inputs: Sequence[Jet], variable: int) -> Array | None:
    """The derivative of U x in one variable."""
    if U is None:
        return None
    return _total(
        *(U[..., i] * x.first[variable] for i, x in enumerate(inputs) if variable in x.first)
    )


def convex_network(layers: Sequence[Layer], inputs: Sequence[Jet], ops: Ops) -> Jet:
    """The network's output, as a jet in the variables of its inputs."""
    order = inputs[0].order
    x = ops.join([jet.value for jet in inputs])
    *hidden, output = layers
    a, slopes = None, []
    for layer in hidden:
        z = _total(_times(layer.W, layer.gated(a), ops), _times(layer.U, x, ops), layer.b)
        a = ops.softplus(z)
        if order:
            slopes.append(ops.sigmoid(z))
    value = _total(_times(output.W, output.gated(a), ops), _times(output.U, x, ops))
    if order == 0:
        return Jet(order, value)

    # One backward sweep gives the derivative of the output in every z, and in x.
    adjoints = [ops.constant([1.0])]
    for following, slope in zip(layers[:0:-1], slopes[::-1], strict=True):
        assert following.W is not None
        back = ops.matvec(following.W.swapaxes(-1, -2), adjoints[0])
        adjoints.insert(0, slope * following.gated(back))
    gradient = _total(
        *(
            ops.matvec(layer.U.swapaxes(-1, -2), adjoint)
            for layer, adjoint in zip(layers, adjoints, strict=True)
            if layer.U is not None
        )
    )
    linear = Jet(order, value, {i: gradient[..., i : i + 1] for i in range(len(inputs))}).of(inputs)
    if order == 1:
        return linear

    # Each neuron adds (∂N/∂a) softplus''(z) ∇z ⊗ ∇z to the Hessian; softplus'' = s (1 − s).
    second = dict(linear.second)
    da = dict.fromkeys(sorted(linear.first))
    for layer, slope, adjoint in zip(hidden, slopes, adjoints[:-1], strict=True):
        passed = {v: _times(layer.W, layer.gated(da[v]), ops) for v in da}
        dz = {v: _total(passed[v], _along(layer.U, inputs, v)) for v in da}
        curvature = adjoint * (1.0 - slope)
        weighted = {v: curvature * dz[v] for v in dz}
        for v, w in combinations_with_replacement(dz, 2):
            second[v, w] = _total(second.get((v, w)), ops.sum(weighted[v] * dz[w]))
        da = {v: slope * dz[v] for v in dz}
    return Jet(order, value, linear.first, second)
