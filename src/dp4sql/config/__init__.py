"""Reads dp4sql.yaml into the model."""
