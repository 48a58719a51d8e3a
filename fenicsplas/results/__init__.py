"""What every method gives, at which points, and how it is read out."""
