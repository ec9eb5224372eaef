"""The engine under `Exact`, `Paper` and `Adaptive`. Nothing in it is public."""
