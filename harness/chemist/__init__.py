"""A chemist's commands: `scf`, `opt` and `freq`. The reproduction imports none of this."""
