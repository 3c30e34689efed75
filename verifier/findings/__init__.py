"""What a log shows, whatever its goal: the safe set, its figures, and its claims, and all that weakens them."""
