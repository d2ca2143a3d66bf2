"""What a run, a check or a refinement found, as typed values.

``plain`` turns them into JSON and ``reading`` turns a result file's JSON back. To add a key, add a field with a
default: the fields' names and order are the keys', and a file that lacks the key is read with the default.
"""
