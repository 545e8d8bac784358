"""Rehearse the usual protocols on one design, and recommend one of them."""
