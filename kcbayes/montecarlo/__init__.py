"""Draws from the error sources, streaming summaries, and running them in parallel."""
