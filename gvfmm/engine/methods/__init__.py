"""What `Exact`, `Paper` and `Adaptive` each decide, and the steps that they then take."""
