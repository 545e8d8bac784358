"""A comparison and its error sources, design matrix and weight rules. No I/O."""
