"""Writes the bid response: Python makes a template for each ad, and compiled code fills it."""
