"""From what a user passes to ordered samples, with the errors and notes that it deserves."""
