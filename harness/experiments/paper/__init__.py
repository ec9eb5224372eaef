"""The table, the figures and the claims of Strain, Scuseria and Frisch."""
