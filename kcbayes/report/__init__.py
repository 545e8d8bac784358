"""Rounding, tables, plots, the HTML page and the workbook. Computes no statistic."""
