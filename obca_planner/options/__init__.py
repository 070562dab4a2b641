"""The sections of a scenario that say how to plan and how to drive."""
