"""Running and comparing policies: episodes, statistics, reports, learned baselines, the command line."""
