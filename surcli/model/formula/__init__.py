"""The language of formulas: from text to terms, and from terms and a table to columns of numbers."""
