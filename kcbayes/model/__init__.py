"""The table, its error sources and its design. No statistics, and no I/O."""
