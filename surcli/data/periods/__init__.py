"""This package reads times: their spellings, the calendar that they lie on, and the column that holds them."""
