"""The calculus: how far one entity can move a view, and so an aggregate."""
