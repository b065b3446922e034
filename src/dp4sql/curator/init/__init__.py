"""Drafts a first policy file from a database or from plain files."""
