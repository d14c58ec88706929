"""Times: their spellings, the calendar they lie on, and the column that holds them."""
