"""The page for the person who signs the policies off. It never opens the data."""
