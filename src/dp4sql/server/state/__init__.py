"""What a session and an analyst hold between statements."""
