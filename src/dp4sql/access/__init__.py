"""Who may connect to the server, and with what budget."""
