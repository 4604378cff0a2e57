"""Arms that go by each other's measured progress, and not by the clock."""
