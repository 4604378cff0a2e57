"""Stage 3: timings that keep a passing order within the motors' limits."""
