"""The ordered steps of a fit, the choices of `auto`, and shrinkage."""
