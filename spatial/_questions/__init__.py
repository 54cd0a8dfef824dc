"""What a command can ask of a simulation, a folder for each. `question.py` has what they share."""
