"""The tests of a calibration: their solves, and how their results follow a change of the law."""
