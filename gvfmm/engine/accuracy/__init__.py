"""From `tol` and a density to the errors that each step may leave."""
