"""Who evaluates, and the run folder that remembers what they found."""
