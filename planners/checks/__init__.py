"""What is checked of a job or a path, whichever planner is used."""
