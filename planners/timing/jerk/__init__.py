"""The fastest motion along a path when its jerk is limited too."""
