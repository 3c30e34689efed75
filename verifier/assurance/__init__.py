"""How far the map can be trusted: validation, calibration and the guarantee."""
