"""Runs queries in worker threads, and lays out what they return."""
