"""What `Policy` does: its rules, how they score applicants, its card and its file."""
