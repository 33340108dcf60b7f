"""The checks that read the signs of the weights. These are proofs: they hold for every F and t."""

from pann_fem.law.checks.findings import Finding
from pann_fem.law.model import Model, record_of
from pann_fem.law.network.layers import weight_specs


def _finding(model: Model, condition: str, name: str, proved: str) -> Finding:
    record = record_of(model)
    broken = [
        key
        for key, spec in weight_specs(record.architecture).items()
        if spec.guards == name and (record.weights[key][spec.nonnegative] < 0.0).any()
    ]
    if broken:
        return Finding(condition, name, "weights", "fail", f"negative: {', '.join(broken)}")
    return Finding(condition, name, "weights", "pass", proved)


def polyconvexity(model: Model) -> Finding:
    if record_of(model).architecture.is_frozen:
        return Finding("v", "polyconvexity", "weights", "not proved", "the law is frozen")
    return _finding(model, "v", "polyconvexity", "proved for every F and t")


def monotonicity(model: Model) -> Finding:
    arch = record_of(model).architecture
    trends = [
        f"{'rises' if sign > 0 else 'falls'} with {name!r}"
        for name, sign in zip(model.parameter_names, arch.directions, strict=True)
        if sign
    ]
    if not trends:
        return Finding("viii", "monotonicity", "weights", "not asked")
    what = "the whole energy" if arch.monotone_energy else "the network alone"
    where = ", in the fast and the slow limit only" * bool(arch.all_branches)
    return _finding(model, "viii", "monotonicity", f"proved: {what} {' and '.join(trends)}{where}")
