"""The signals that drive an FMU or an ODE: steps, ramps, sines, tables, formulas of time, and control points."""
