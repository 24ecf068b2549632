"""What `reach-avoid watch` and `reach-avoid play` are made of."""
