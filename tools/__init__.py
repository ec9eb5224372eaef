"""Writes the parts of the documentation that follow from the code and the records."""
