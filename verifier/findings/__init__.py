"""What a log shows, whatever its goal: the safe set, its figures, and all that weakens them."""
