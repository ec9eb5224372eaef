"""The far field: multipoles up, across and down the tree."""
