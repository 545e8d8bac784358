"""The methods that take results to estimates, GLS among them, and ``kc.fit``."""
