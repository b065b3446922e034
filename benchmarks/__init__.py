"""Scripts behind the figures in docs/tpch.md. Run one with `python -m benchmarks.NAME`."""
