"""What every part may use: messages, limits, temporary files and progress."""
