"""Plots, the page and the workbook."""
