"""A model that carries its verdict and its errors."""

from dataclasses import replace

from pann_fem.law.model import Model, record_of
from pann_fem.report.validation import combined
from pann_fem.report.verdict.lines import NOTE, Content, name_of


def objections(content: Content) -> list[str]:
    """The lines of the verdict that warn, or say what failed."""
    return [line["text"] for line in content["verdict"]["lines"][:-1] if line["level"] != NOTE]


def judged(model: Model, content: Content) -> Model:
    """The model with what `figures` has found. Its exports repeat the warnings."""
    record = record_of(model)
    curves = [one for one in content["curves"] if not one["outlier"]]
    errors = [[name_of(curve), curve["errors"]["network"]] for curve in curves]
    errors += [[test["label"], test["error"]] for test in content.get("tests", ())]
    left_out = content.get("left_out_mean", {}).get("network")
    notes = {
        "warnings": [*dict.fromkeys([*record.fit.get("warnings", ()), *objections(content)])],
        "verdict": [line["text"] for line in content["verdict"]["lines"]],
        "errors": {
            "fitted": combined([error for _, error in errors]),
            "left_out": content["left_out_estimate"] if left_out is None else left_out,
            "curves": errors,
        },
    }
    return Model(replace(record, fit={**record.fit, **notes}))
