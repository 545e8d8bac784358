"""From a file's bytes to a grid of cells, with no thought of what they mean."""
