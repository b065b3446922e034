"""Scripts behind the figures in docs/benchmarks.md and docs/tpch.md."""
