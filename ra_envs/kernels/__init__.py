"""The compiled world. Nothing here is public, checks its input or allocates memory."""
