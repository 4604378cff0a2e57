"""The strategy for programs and for interlocks: every collision is covered first, so any order is safe by itself."""
