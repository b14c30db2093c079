"""What the experiments share: jobs, runs, branching, adjoints, searches and verdicts."""
