"""Every measured figure. A module with a ``TITLE`` and a ``run(quick)`` is one section in docs/benchmarks/."""
