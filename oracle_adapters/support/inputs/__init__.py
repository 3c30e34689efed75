"""The signals that drive a model: steps, ramps, sines, tables, formulas of time, and control points."""
