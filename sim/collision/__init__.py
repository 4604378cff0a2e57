"""The collision checker that all searches share. It checks several poses at once, with vector instructions."""
