"""Pictures of fields, from a solution or a result alike."""
