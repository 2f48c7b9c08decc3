"""The parser of Bonsai, the language of decision trees."""
