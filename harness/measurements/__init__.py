"""What is measured. Code here decides whether a record is stale; plots and rules do not."""
