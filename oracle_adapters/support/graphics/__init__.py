"""Charts and images, for the report and for a person who judges a case."""
