"""How code is compiled and cached, and arithmetic that knows no game."""
