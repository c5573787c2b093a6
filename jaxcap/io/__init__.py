"""Files in. Internal."""
