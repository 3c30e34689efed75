"""What every oracle speaks: the interface, its plain values, and the language of requirements."""
