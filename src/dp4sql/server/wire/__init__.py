"""The bytes of messages and of values."""
