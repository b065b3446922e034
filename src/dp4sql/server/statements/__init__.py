"""From a client's text to the commands in it."""
