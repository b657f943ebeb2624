"""Code that is needed only to read files stored by earlier releases.

Only the code that loads such files may import this package.
"""
