"""What all simulators outside Python have in common: the command that starts one, and what it reports."""
