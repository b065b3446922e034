"""What the curator declares: the schema, the policies, and who owns which rows."""
