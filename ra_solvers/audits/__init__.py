"""Checks plans against the paper's definitions. `gaps` has the audits; the rest is the search behind them."""
