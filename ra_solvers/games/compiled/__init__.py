"""A game as plain arrays, and the compiled functions that step it and measure its margins."""
