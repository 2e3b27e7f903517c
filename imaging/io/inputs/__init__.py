"""The files that users bring: casts, tables and their own fields."""
