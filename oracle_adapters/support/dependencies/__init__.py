"""Finds the source files and programs that a model depends on, so that the log can hash them."""
