"""Sockets, TLS, and the wait after a failed login."""
