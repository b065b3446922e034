"""Shows results and plans as text, HTML and charts. It sees only what was released."""
