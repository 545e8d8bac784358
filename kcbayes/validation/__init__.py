"""The checks: of our formulas, of the participants' claims, and of reported tables."""
