"""The query and the answer in three dimensions."""
