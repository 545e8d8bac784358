"""From a grid of cells to a table: headers, numbers, units and dates."""
