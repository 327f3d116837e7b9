"""Speed, measured against a plain implementation in the same run."""
