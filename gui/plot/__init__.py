"""One plot, one table and one dial for live and recorded data, and the same on paper."""
