"""DP4SQL beside four other systems. Each runs in a process and an environment of its own."""
