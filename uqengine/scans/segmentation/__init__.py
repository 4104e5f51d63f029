"""Turning grey values into solid and void."""
