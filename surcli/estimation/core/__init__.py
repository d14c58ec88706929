"""The system, its orthonormal basis, the weight, the GLS step and folds."""
