"""Changes to a view or a plan that keep its answer, and lower its noise or its work."""
