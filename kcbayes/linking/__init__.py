"""Links: regional comparisons against the reference value of a primary one."""
