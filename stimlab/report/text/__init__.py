"""Results as text for a terminal: tables, charts, the verdict and the progress bar."""
