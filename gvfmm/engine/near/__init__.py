"""The near field: analytic interactions between Hermite Gaussians."""
