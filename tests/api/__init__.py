"""The SQL functions and views: their arguments, results and errors."""
