"""The strategy for timed single moves: collisions are mapped closely only where a timing runs into them."""
