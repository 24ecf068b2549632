"""The paper's table and figures, computed again: what `reach-avoid reproduce` runs."""
