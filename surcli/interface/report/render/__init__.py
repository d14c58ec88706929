"""Blocks of text and tables to a terminal, Markdown, LaTeX or HTML; and what all pictures share."""
