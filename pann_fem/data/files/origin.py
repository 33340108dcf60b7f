"""Where a test really begins: a load cell's offset, slack and preload."""

import numpy as np

from pann_fem.data.files.branches import noise
from pann_fem.data.files.options import Options
from pann_fem.data.files.record import Record
from pann_fem.errors import InputError


def tare(record: Record) -> None:
    """Subtract the load of the first row."""
    record.steps.append(f"a stress of {record.y[0, 0]:.4g} at the start subtracted")
    record.y = record.y - record.y[0]


def correct(record: Record, options: Options, where: str) -> None:
    """Count the strain from where the specimen bears no load, or doubt that it is so counted."""
    e, y = record.curve
    sign = np.sign(e[np.abs(e).argmax()])
    strain, stress = sign * e, sign * y
    if options.preload is not None and options.preload is not False:
        level = 0.0 if options.preload is True else abs(options.preload * record.per_unit[1])
        early = ~np.maximum.accumulate(stress >= level)
        start = _extrapolated(strain[~early], stress[~early], where)
        record.drop(early, "below the preload")
    elif options.slack is not None and options.slack is not False:
        if options.slack is True:
            start = _contact(strain, stress)[0]
        else:
            start = abs(options.slack * record.per_unit[0])
        record.drop(strain < start - 1e-12, "slack")
    else:
        if options.slack is None and options.preload is None and record.e.shape[1] == 1:
            _doubt(record, strain, stress, options)
        return
    if record.e.shape[1] == 2:
        raise InputError(f"{where}: 'slack' and 'preload' are for tests in one direction.")
    record.e = record.e - sign * start
    record.left_out[:, 0] -= sign * start
    record.steps.append(f"the strain is counted from {sign * start:.4g}")


def _beginning(strain: np.ndarray, stress: np.ndarray, share: float) -> tuple[np.ndarray, ...]:
    """The rows until the stress has risen by this share of its range, and five more at least."""
    first = int(np.argmax(stress >= stress[0] + share * (stress.max() - stress[0])))
    return strain[: first + 5], stress[: first + 5]


def _extrapolated(strain: np.ndarray, stress: np.ndarray, where: str) -> float:
    """The strain at which the beginning of the curve, continued backwards, is free of stress."""
    if len(strain) > 3:
        x, y = _beginning(strain, stress, 0.08)
        rise = x - x[0]
        c = np.linalg.lstsq(np.vander(rise, 3, increasing=True), y)[0]
        if c[1] > 0.0:
            discriminant = c[1] ** 2 - 4.0 * c[0] * c[2]
            back = 2.0 * c[0] / (c[1] + np.sqrt(discriminant if discriminant > 0.0 else c[1] ** 2))
            if back < 0.5 * np.ptp(strain):
                return float(x[0] - back)
    raise InputError(
        f"{where}: the curve above the preload does not lead back to a state of rest: check "
        "'preload', which is in the unit of the load's column."
    )


def _contact(strain: np.ndarray, stress: np.ndarray) -> tuple[float, float]:
    """The strain at which a level start turns into a rising curve, and how much of the misfit of
    a curve without that corner is left."""
    x, y = _beginning(strain, stress, 0.1)
    step = len(x) // 300 + 1
    x, y = x[::step], y[::step]
    if len(x) < 6:
        return 0.0, 1.0

    def misfit(corner: float) -> float:
        basis = np.vander(np.maximum(x - corner, 0.0), 3)
        return float(np.sum((basis @ np.linalg.lstsq(basis, y)[0] - y) ** 2))

    low, high = x[0], x[-4]
    for _ in range(3):
        corners = np.linspace(low, high, 15)
        best = int(np.argmin([misfit(corner) for corner in corners]))
        low, high = corners[max(best - 1, 0)], corners[min(best + 1, 14)]
    return float(corners[best]), misfit(corners[best]) / (misfit(x[0]) or 1.0)


def _doubt(record: Record, strain: np.ndarray, stress: np.ndarray, options: Options) -> None:
    peak, span = stress.max(), np.ptp(strain)
    if len(strain) < 5 or peak <= 0.0 or strain[0] > strain[-1] or strain.min() < -0.05 * span:
        return
    if options.branch != "loading" or options.cycle not in (None, 1):
        return
    offset = abs(stress[0]) > max(0.04 * peak, 4.0 * noise(stress))
    if offset and abs(strain[0]) < 1e-3 * span and options.tare is None:
        record.doubts.append(
            f"it starts at {100 * stress[0] / peak:.0f} % of its peak stress: set preload = true "
            "if the specimen was loaded, or tare = true if the load cell was not zeroed"
        )
        return
    start, left = _contact(strain, stress)
    if (left < 0.25 and start - strain[0] > 0.03 * span) or (
        strain[0] > 0.2 * span and abs(stress[0]) < 0.01 * peak
    ):
        record.doubts.append(
            f"it bears no load until a strain of {max(start, strain[0]):.2g}: set slack = true to "
            "count from there, or false"
        )
