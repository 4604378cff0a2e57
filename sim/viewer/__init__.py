"""Shows a logged run, in a window or as pictures."""
