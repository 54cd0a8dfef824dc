"""Pictures of a results folder. `of_questions.py` says which pictures each command gets."""
