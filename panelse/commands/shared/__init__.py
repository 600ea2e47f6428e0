"""What several commands draw on: open files, simulated panels, and measures of dependence."""
