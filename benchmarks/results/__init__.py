"""`make results`: measures the rates of the README and the manual, and writes them into those pages."""
