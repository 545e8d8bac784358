"""Data sets solved by least squares, one or thousands at a time, in each model of bias."""
