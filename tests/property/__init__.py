"""Random worlds and changes, compared with the evaluator in tests/support/reference."""
