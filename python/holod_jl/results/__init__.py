"""What a solve keeps, and what it returns."""
