"""From a table and a formula to a system of arrays, and statements about its coefficients."""
