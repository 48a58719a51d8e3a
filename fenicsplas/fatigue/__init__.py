"""From the fields of any method to a life: loops, damage and the full-field criteria."""
