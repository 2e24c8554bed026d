"""What surrounds the extension: the docs, the packaging, the benchmark and the test harness."""
