"""What is suspect in readings that were read rightly, and how to mend it."""
