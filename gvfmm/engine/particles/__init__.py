"""From a basis to the distributions and points that interact."""
