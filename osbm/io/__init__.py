"""Reading networks, and writing results safely."""
