"""The compiled code. Nothing here is public, checks its input or allocates memory."""
