"""The signed tokens in notice URLs, and the keys that sign them."""
