"""What the oracles share: child processes, trials, tables, input signals and charts."""
