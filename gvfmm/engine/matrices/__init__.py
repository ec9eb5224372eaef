"""Between matrices over basis functions and rows of Hermite components."""
