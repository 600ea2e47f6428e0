"""A result → terminal, LaTeX, CSV, Markdown, JSON and plots. No statistics."""
