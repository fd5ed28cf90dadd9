"""The three sizing methods and the capacity gate."""
