"""Works out a program of steps for any planner: where each step goes, who holds what, and what must come first."""
