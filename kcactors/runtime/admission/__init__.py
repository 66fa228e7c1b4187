"""Accepts or refuses a call as a whole. Nothing here changes the live points."""
