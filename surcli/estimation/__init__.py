"""From a system of arrays to a fit. Nothing here sees a data frame."""
