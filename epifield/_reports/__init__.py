"""Surveillance data as it is published: counts, surveys, measurements and arrivals."""
