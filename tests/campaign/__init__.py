"""Random molecules, bases and densities, checked against PySCF. A seed alone gives its case."""
