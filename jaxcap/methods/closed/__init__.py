"""The methods for a closed population."""
