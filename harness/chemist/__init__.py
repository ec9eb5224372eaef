"""A chemist's commands, `scf`, `opt` and `freq`. They share only options and files with the rest."""
