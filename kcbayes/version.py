"""The versions that every result records."""

__version__ = "0.1.0"

FORMAT_VERSION = 2
"""The layout of stored results. Raise it only with a migration, as in ``model/record.py``."""
