"""The papers' experiments and the benchmarks. Run one with ``python -m apps.NAME``."""
