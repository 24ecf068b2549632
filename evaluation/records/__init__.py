"""Result folders, the measures of an episode, and statistics."""
