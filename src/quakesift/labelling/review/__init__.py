"""The active-learning loop of `quakesift review`.

A review reads events, shows one to the user (a *question*), saves the label that the user gives
(the *answer*), and learns from it in order to choose the next question.

- `api` and `items` are the public Python interface.
- `session` holds the state of a review and connects the modules below.
- `listing`, `reader` and `descriptions` list, read and summarise the records.
- `events` groups the records into events.
- `table` and `table_file` read and write the label table.
- `questions`, `learner` and `model_predictions` choose the next question.
"""
