"""Standard errors, a file for each family. No method knows which model it serves."""
