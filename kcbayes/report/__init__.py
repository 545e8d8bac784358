"""Sentences, tables, plots and documents. Computes no statistic."""
