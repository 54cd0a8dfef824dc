"""The age-structured SIL model of Demasse, Tewa and Bowong."""
