"""What only the book's notebooks need: verdicts, figures, tables and stored results.

It needs the `book` extra, and is no public interface.
"""
