"""Everything that is chosen from the data, and the fits and links that follow from it."""
