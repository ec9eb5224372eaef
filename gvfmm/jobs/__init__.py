"""What a chemist does with an attached mean field: optimise it, and analyse its vibrations."""
