"""From a user's file to a Triangle, and from tables to files."""
