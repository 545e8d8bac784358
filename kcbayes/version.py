"""The versions that every result records."""

__version__ = "0.3.0"

FORMAT_VERSION = 3
"""The layout of stored results. Raise it only with a migration in ``model/earlier_formats.py``."""
