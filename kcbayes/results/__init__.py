"""Labels, units and provenance for arrays, and the storage of results. No statistics."""
