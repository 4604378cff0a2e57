"""What ``armduet init`` writes."""
