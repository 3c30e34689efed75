"""Trial simulations, which look for the faults that a model does not report."""
