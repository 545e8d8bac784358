"""The checks: of our formulas, of the participants' agreement, and of reported tables."""
