"""The work of each command, from its options to the contents of its report."""
