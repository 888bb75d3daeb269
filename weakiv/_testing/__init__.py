"""From a target's name and a method to its test, set or profile."""
