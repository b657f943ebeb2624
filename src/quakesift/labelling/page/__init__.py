"""The browser page of `quakesift review`.

- `server` is a Flask application that only this machine can reach.
- `summaries` and `drawing` prepare its JSON replies.
- `training` runs `fit` when the user presses "Train".
- `static/` holds the page itself, in plain JavaScript that needs no build step.
"""
