"""All that only files stored by earlier releases need. Only their loaders import from here."""
