"""Periods, the grid's geometry, `Triangle`, `Book` and link ratios."""
