"""The front of a run with a `[front]` table: where it is, and what theory says of it."""
