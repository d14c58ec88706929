"""This package turns a formula's text into terms, and terms and a table into columns of numbers."""
