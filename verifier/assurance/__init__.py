"""The map and how good it is, and the searches for a region to make a claim about. Nothing here signs anything."""
