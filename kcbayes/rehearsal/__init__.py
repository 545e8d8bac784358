"""Repeat a comparison and its whole protocol, to see what its intervals cover."""
